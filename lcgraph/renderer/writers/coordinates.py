"""Numbers as the text formats write them."""


def short(value: float) -> str:
    """To a hundredth of a point."""
    return f"{round(value, 2) + 0.0:.2f}".rstrip("0").rstrip(".")


def pair(point: complex) -> str:
    return f"{short(point.real)},{short(point.imag)}"
