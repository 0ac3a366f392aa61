"""Closed loops, their disturbances, results and plots."""
