"""A progress bar that shows only when a job is slow and someone is watching."""

from typing import Any

from tqdm import tqdm

_PATIENCE_SECONDS = 2.0
_ABBREVIATE_FROM = 10_000


def progress_bar(total: int, unit: str) -> Any:
    """A context manager with ``update(done)``. It writes to standard error, if that is a terminal.

    `unit` is a plural: "rows".
    """
    return tqdm(
        total=total,
        unit=f" {unit}",
        unit_scale=total >= _ABBREVIATE_FROM,
        delay=_PATIENCE_SECONDS,
        leave=False,
        disable=None,
    )
