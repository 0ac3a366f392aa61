"""The controllers, one to a file."""
