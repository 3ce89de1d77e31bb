"""Reading and writing a life cycle, in the format that the file's suffix names."""

import os
from pathlib import Path

from lcgraph.io.model_files import from_toml, to_toml
from lcgraph.io.sources import decode, encode, load, located
from lcgraph.model.atomic import write_atomically
from lcgraph.model.errors import ModelError
from lcgraph.model.life_cycle import CycleLike, LifeCycle, as_cycle


def read(path: str | os.PathLike[str]) -> LifeCycle:
    """The life cycle in a file."""
    with located(path):
        _require_suffix(path)
        return from_toml(decode(load(Path(path).expanduser())))


def write(cycle: CycleLike, path: str | os.PathLike[str]) -> None:
    """Save a life cycle."""
    cycle = as_cycle(cycle)
    with located(path):
        _require_suffix(path)
        write_atomically(path, encode(to_toml(cycle)))


def _require_suffix(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() != ".toml":
        raise ModelError("The suffix names no format. Use .toml.")
