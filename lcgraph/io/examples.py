"""The published models that come with the package."""

from importlib.resources import files

from lcgraph.io.model_files import from_toml
from lcgraph.model.life_cycle import LifeCycle
from lcgraph.support.errors import unknown

_FOLDER = files("lcgraph.io") / "models"
_SUFFIX = ".toml"


def example(name: str) -> LifeCycle:
    """A packaged model from the literature.

    Parameters
    ----------
    name
        With published rates: ``"scrub_jay"``, ``"kittiwake"``, ``"sparrow"``, ``"spotted_owl"``,
        ``"vireo"``, and the density-dependent ``"territory_growth"`` and ``"removal"``. With a
        published structure but illustrative rates: ``"albatross"``, ``"albatross_stages"``,
        ``"albatross_simplified"``, ``"condor"``, ``"four_age_classes"`` and ``"snail_kite"``.
        The command ``lcgraph example NAME`` prints the model's file, which names its source.

    Raises
    ------
    ModelError
        If there is no such example.

    Examples
    --------
    >>> round(lc.growth_rate(lc.example("scrub_jay")), 4)
    1.0033
    """
    return from_toml(example_text(name))


def example_names() -> list[str]:
    names = (entry.name for entry in _FOLDER.iterdir())
    return sorted(name.removesuffix(_SUFFIX) for name in names if name.endswith(_SUFFIX))


def example_text(name: str) -> str:
    """The example's model file, comments and all."""
    if name not in example_names():
        raise unknown("example", name, example_names())
    return (_FOLDER / f"{name}{_SUFFIX}").read_text(encoding="utf-8")
