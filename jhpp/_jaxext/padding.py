"""This module chooses padded array sizes, so that similar data shares one compiled kernel."""


def round_up(count: float, min_step: int) -> int:
    """Round `count` up to a multiple of a step that grows with it.

    The step is the largest power of two up to `count` / 4, or `min_step` if that is larger.
    """
    step = max(min_step, 1 << max(int(count).bit_length() - 3, 0))
    return max(-(-int(count) // step), 1) * step


def doubled_up(count: int, smallest: int, largest: int) -> int:
    """Round `count` up to a power of two, and to at least `smallest`, where padding is cheap.

    A count above `largest` is rounded more finely, by `round_up`.
    """
    if count > largest:
        return round_up(count, smallest)
    return max(1 << max(int(count) - 1, 0).bit_length(), smallest)
