"""Sizes to pad arrays to, so that similar data shares one compiled kernel."""


def round_up(count: float, min_step: int) -> int:
    """`count` rounded up to a multiple of `min_step` or of a power of two up to `count` / 4."""
    step = max(min_step, 1 << max(int(count).bit_length() - 3, 0))
    return max(-(-int(count) // step), 1) * step


def doubled_up(count: int, smallest: int, largest: int) -> int:
    """For padding that costs little: `smallest`, doubled to hold `count`. Then as `round_up`."""
    if count > largest:
        return round_up(count, smallest)
    return max(1 << max(int(count) - 1, 0).bit_length(), smallest)
