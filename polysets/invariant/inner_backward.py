"""Not built yet."""


def inner_backward_reachable_set() -> None:
    """Not built yet."""
    raise NotImplementedError
