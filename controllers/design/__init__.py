"""The design steps that controllers share."""
