"""Not built yet."""


def tube_gain() -> None:
    """Not built yet."""
    raise NotImplementedError
