"""Feedback gains: of least cost, or of most room."""
