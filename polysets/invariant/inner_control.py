"""Not built yet."""


def inner_control_invariant_set() -> None:
    """Not built yet."""
    raise NotImplementedError
