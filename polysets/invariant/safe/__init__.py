"""The states that an input can hold inside its constraints, or steer to a target."""
