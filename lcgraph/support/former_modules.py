"""Modules that pickles of earlier releases name, and where their classes are now."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "lcgraph.analysis.findings": "lcgraph.demography.checks",
    "lcgraph.core.estimate": "lcgraph.demography.estimate",
    "lcgraph.dynamics.linearisation": "lcgraph.dynamics.fixed_points",
    "lcgraph.dynamics.simulation": "lcgraph.stochastic.simulation",
    "lcgraph.model.errors": "lcgraph.support.errors",
    "lcgraph.model.expression": "lcgraph.expressions.expression",
    "lcgraph.model.syntax": "lcgraph.expressions.syntax",
    "lcgraph.renderer.diagram": "lcgraph.renderer.drawing",
    "lcgraph.renderer.layout.pinning": "lcgraph.renderer.layout.positions",
    "lcgraph.renderer.text.lettering": "lcgraph.renderer.typesetting",
}
_FORMER_PACKAGES = ("lcgraph.analysis", "lcgraph.core", "lcgraph.renderer.text")


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name in _MOVED or name in _FORMER_PACKAGES:
            return ModuleSpec(name, self, is_package=name in _FORMER_PACKAGES)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in _MOVED:
            sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])


def keep_importable() -> None:
    """Let `pickle` import the former modules, each of which loads only when it is asked for."""
    sys.meta_path.append(_FormerModules())
