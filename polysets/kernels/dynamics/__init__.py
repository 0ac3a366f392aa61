"""Powers, series and gains of linear systems."""
