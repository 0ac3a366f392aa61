"""The user's problem."""
