"""Not built yet."""


def to_cvxpy() -> None:
    """Not built yet."""
    raise NotImplementedError
