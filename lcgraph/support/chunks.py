"""Long jobs in chunks, here or on an executor, with a progress bar and the same result anywhere."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np
from tqdm import tqdm

from lcgraph.support.errors import ModelError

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


Result = TypeVar("Result")
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None

_MOST_IN_FLIGHT = 64


@dataclass(frozen=True)
class Chunk:
    """Some rows of a job, with a seed of their own."""

    rows: slice
    seed: np.random.SeedSequence

    @property
    def size(self) -> int:
        return int(self.rows.stop - self.rows.start)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    """A new sequence to spawn from. A generator is drawn from; a sequence is left as it was."""
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    try:
        return np.random.SeedSequence(seed)
    except (TypeError, ValueError):
        raise ModelError(
            f"The seed is {seed!r:.60}. Give a whole number from 0, a numpy Generator, or None."
        ) from None


def run_chunks(
    job: Callable[..., Result],
    total: int,
    size: int,
    *,
    seed: Seed = None,
    executor: Executor | None = None,
    load: Callable[[slice], Any] | None = None,
    unit: str = "rows",
) -> Generator[tuple[slice, Result], None, None]:
    """Call ``job(chunk)`` for `total` rows, `size` at a time, and give (rows, result) in order.

    With `load`, the call is ``job(chunk, load(chunk.rows))``, and `load` runs in this process, so
    that a worker is sent only its own share of the data. `job` must be picklable, and `size` must
    not depend on the machine, or a seed would not give the same numbers everywhere.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise ModelError(
            f"The executor is {executor!r:.60}. Give a concurrent.futures.Executor, such as "
            "ProcessPoolExecutor(), or client.get_executor() for a Dask client."
        )
    root = seed_sequence(seed)
    spans = [slice(start, min(start + size, total)) for start in range(0, total, size)]
    chunks = (Chunk(rows, root.spawn(1)[0]) for rows in spans)
    calls = (partial(job, c) if load is None else partial(job, c, load(c.rows)) for c in chunks)
    results = (call() for call in calls) if executor is None else _submitted(calls, executor)
    with progress_bar(total, unit) as bar:
        for rows, result in zip(spans, results, strict=True):
            bar.update(rows.stop - rows.start)
            yield rows, result


def _submitted(calls: Iterable[Callable[[], Result]], executor: Executor) -> Iterator[Result]:
    """The results in order. `Executor.map` would load every chunk at once."""
    in_flight: deque[Future[Result]] = deque()
    try:
        for call in calls:
            in_flight.append(executor.submit(call))
            if len(in_flight) >= _MOST_IN_FLIGHT:
                yield in_flight.popleft().result()
        while in_flight:
            yield in_flight.popleft().result()
    finally:
        for future in in_flight:
            future.cancel()
