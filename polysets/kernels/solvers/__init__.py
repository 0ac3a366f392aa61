"""Checked calls of the numerical solvers."""
