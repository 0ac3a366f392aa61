"""Not built yet."""


def RecordedNoise() -> None:
    """Not built yet."""
    raise NotImplementedError
