"""The open builder of parametric QPs: the only part of `controllers` that calls a solver."""
