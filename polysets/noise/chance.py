"""Not built yet."""


def chance_difference() -> None:
    """Not built yet."""
    raise NotImplementedError
