"""Ellipsoids, and sets known only by their support function."""
