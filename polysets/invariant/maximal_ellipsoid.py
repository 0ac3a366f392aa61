"""Not built yet."""


def maximal_invariant_ellipsoid() -> None:
    """Not built yet."""
    raise NotImplementedError
