"""Not built yet."""


def admissible_inputs() -> None:
    """Not built yet."""
    raise NotImplementedError


def certify_control_invariance() -> None:
    """Not built yet."""
    raise NotImplementedError
