"""A progress bar that shows only when a job is slow and someone is watching."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_PATIENCE_SECONDS, _TICK_SECONDS = 2.0, 0.5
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


@contextmanager
def time_passing(activity: str) -> Iterator[None]:
    """The same for a call that tells nothing of its progress: only the time so far is shown."""
    finished = threading.Event()
    looks = {"desc": activity, "bar_format": "{desc} [{elapsed}]", "miniters": 0}
    with tqdm(delay=_PATIENCE_SECONDS, leave=False, disable=None, **looks) as bar:

        def tick() -> None:
            while not finished.wait(_TICK_SECONDS):
                bar.update()

        clock = threading.Thread(target=tick, daemon=True)
        clock.start()
        try:
            yield
        finally:
            finished.set()
            clock.join()
