"""What all plots share."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from lcgraph.renderer.style import FONT_SIZE, PALETTE, printable, style_axes, style_text
from lcgraph.support.errors import ModelError, unknown

_COLUMN_INCHES = (3.5, 2.7)
DASHES = ("solid", "dashed", "dotted", "dashdot")
_WORDS = {"growth_rate": "growth rate λ"}


def axes_or_new(ax: Axes | None, inches: tuple[float, float] = _COLUMN_INCHES) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # It picks a backend, which a user's own axes do not need.

    return pyplot.figure(figsize=inches, layout="constrained").add_subplot()


def require_columns(table: Any, names: Iterable[Any]) -> None:
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ModelError(
            f"There is nothing to plot in this {type(table).__name__}. Give a table with rows."
        )
    for name in names:
        if not isinstance(name, Hashable) or name not in table.columns:
            raise unknown("column", name, table.columns)


def axis_words(column: Any) -> str:
    measure, colon, parameter = str(column).partition(":")
    return _WORDS.get(column, printable(f"{measure} to {parameter}" if colon else column))


def line_looks(number: int) -> dict[str, Any]:
    """Colours first, and then the same again with dashes."""
    round_, color = divmod(number, len(PALETTE))
    return {"color": PALETTE[color], "linestyle": DASHES[round_ % len(DASHES)], "linewidth": 1.2}


def finished(
    ax: Axes, x: str, y: str, legend: dict[str, Any] | None = None, corner: Any = "best"
) -> Axes:
    """`legend` has the artist for each entry."""
    ax.set(xlabel=x, ylabel=y)
    if legend:
        # A leading underscore would hide an entry, so the texts are set afterwards.
        box = ax.legend(
            list(legend.values()),
            ["entry"] * len(legend),
            frameon=False,
            loc=corner,
            fontsize=FONT_SIZE,
            ncols=1 + len(legend) // 8,
        )
        for text, words in zip(box.get_texts(), legend, strict=True):
            text.set_text(words)
    style_axes(ax)
    ax.tick_params(which="both", labelsize=FONT_SIZE)
    for artist in [ax.xaxis.label, ax.yaxis.label, *ax.texts, *filter(None, [ax.get_legend()])]:
        style_text(artist, FONT_SIZE)
    return ax
