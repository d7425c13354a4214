"""Sizes to pad arrays to, so that similar data shares one compiled kernel."""


def round_up(count: float, least: int) -> int:
    """A length to pad to, coarse enough that similar data shares a compiled kernel."""
    step = max(least, 1 << max(int(count).bit_length() - 3, 0))
    return max(-(-int(count) // step), 1) * step
