"""Frames, facets, vertices and measures of polyhedra."""
