"""The controllers, one to a file, and the design steps that they share."""
