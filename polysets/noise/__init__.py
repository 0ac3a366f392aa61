"""Disturbances known by their moments, their distribution or their records."""
