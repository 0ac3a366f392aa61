"""The receding-horizon loop around a controller's program."""
