"""A scene as matplotlib artists, and through them as PDF and PNG."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.backends.backend_pdf import FigureCanvasPdf
from matplotlib.figure import Figure
from matplotlib.patches import BoxStyle, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import Normal
from matplotlib.text import Text as TextArtist
from matplotlib.transforms import Affine2D

from lcgraph.renderer.layout.curves import Points
from lcgraph.renderer.scene import Band, Head, Mark, Oval, Scene, Stroke, Text
from lcgraph.renderer.style import INK, families_for
from lcgraph.renderer.typesetting import set_line
from lcgraph.support.errors import LimitError

_MOST_PIXELS, _LONGEST_SIDE = 400_000_000, 65_000
_PDF_SETTINGS = {"pdf.fonttype": 42, "pdf.use14corefonts": False, "pdf.compression": 6}
_PDF_LOCK = threading.Lock()
_SCREEN_DPI = 150


def _zoom(artist: Artist) -> float:
    """Points on the page for each point of the drawing."""
    axes: Any = artist.axes
    (x0, _), (x1, _) = axes.transData.transform([(0, 0), (1, 0)])
    return float(abs(x1 - x0) * 72 / axes.figure.dpi)


class _ZoomingText(TextArtist):
    """Text that keeps its size in the drawing, however large the axes turn out."""

    def __init__(self, at: complex, text: str, size: float, **looks: Any) -> None:
        super().__init__(
            at.real, at.imag, text, fontsize=size, usetex=False, parse_math=False, **looks
        )
        self._true_size = size
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        self.set_fontsize(max(self._true_size * _zoom(self), 1))
        # As outlines, pixels escape the hinting that would widen small type past its measured box.
        self.set_path_effects([Normal()] if isinstance(renderer, RendererAgg) else [])
        super().draw(renderer)


class _ZoomingPatch(PathPatch):
    def __init__(self, path: Path, width: float, **looks: Any) -> None:
        super().__init__(path, linewidth=width, capstyle="butt", snap=False, **looks)
        self._true_width = width

    def draw(self, renderer: RendererBase) -> None:
        self.set_linewidth(self._true_width * _zoom(self))
        super().draw(renderer)


def _vertices(points: Points) -> Any:
    return np.column_stack([points.real, points.imag])


def _artists(mark: Mark) -> Iterator[Artist]:
    match mark:
        case Stroke():
            points = np.append(mark.curve[0, 0], mark.curve[:, 1:])
            path = Path(_vertices(points), [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1))
            dashes = (
                (0, [length / mark.width for length in mark.dashes]) if mark.dashes else "solid"
            )
            yield _ZoomingPatch(
                path, mark.width, fill=False, edgecolor=mark.color, linestyle=dashes
            )
        case Head():
            path = Path(_vertices(np.append(mark.corners, 0)), closed=True)
            yield _ZoomingPatch(path, 0, facecolor=mark.color, edgecolor="none")
        case Oval():
            place = Affine2D().scale(*mark.radii).translate(mark.centre.real, mark.centre.imag)
            yield _ZoomingPatch(
                Path.unit_circle().transformed(place),
                mark.width,
                facecolor=mark.fill,
                edgecolor=INK,
            )
        case Band(box, fill):
            rounded = BoxStyle.Round(pad=0, rounding_size=mark.rounding)
            path = rounded(box.x0, box.y0, box.x1 - box.x0, box.y1 - box.y0, 1)
            yield _ZoomingPatch(path, 0, facecolor=fill, edgecolor="none")
        case Text():
            for placed in set_line(mark.line, mark.bold).runs:
                yield _ZoomingText(
                    mark.start + mark.size * complex(placed.x, placed.rise),
                    placed.run.text,
                    mark.size * placed.scale,
                    color=mark.color,
                    fontfamily=families_for(placed.run.text),
                    fontstyle="italic" if placed.run.italic else "normal",
                    fontweight="bold" if mark.bold else "normal",
                    fontstretch="normal",
                    fontvariant="normal",
                )


def plot(scene: Scene, ax: Axes | None) -> Axes:
    """Draw the scene into `ax`, or into a new figure at true size."""
    if ax is None:
        from matplotlib import pyplot  # It picks a backend, which writing a file must not do.

        ax = pyplot.figure(figsize=_inches(scene), dpi=_SCREEN_DPI, layout="none").add_axes(
            (0, 0, 1, 1)
        )
    for artist in (artist for mark in scene.marks for artist in _artists(mark)):
        artist.set(clip_on=False, zorder=2, antialiased=True, sketch_params=None, path_effects=[])
        ax.add_artist(artist)
    ax.set(xlim=(0, scene.size[0]), ylim=(0, scene.size[1]))
    ax.set_aspect("equal", adjustable="box")
    ax.set_axis_off()
    return ax


def _inches(scene: Scene) -> tuple[float, float]:
    return scene.size[0] / 72, scene.size[1] / 72


def rendered(scene: Scene, file_format: str, dpi: float, transparent: bool) -> bytes:
    """The content of a PDF or PNG file."""
    width, height = (inches * dpi for inches in _inches(scene))
    if file_format == "png" and (
        width * height > _MOST_PIXELS or max(width, height) > _LONGEST_SIDE
    ):
        raise LimitError(
            f"At dpi={dpi:g} the picture would have {width:,.0f} × {height:,.0f} pixels. "
            "Give a lower dpi, or save it as PDF or SVG."
        )
    # Printing through the canvas skips savefig, and so the user's savefig settings.
    figure = Figure(
        figsize=_inches(scene),
        dpi=dpi,
        facecolor="none" if transparent else "white",
        edgecolor="none",
        linewidth=0,
        frameon=True,
    )
    figure.set_layout_engine("none")
    figure.patch.set(sketch_params=None, path_effects=[])
    plot(scene, figure.add_axes((0, 0, 1, 1)))
    content = io.BytesIO()
    if file_format == "png":
        FigureCanvasAgg(figure).print_png(content, metadata={"Title": scene.title})
    else:
        with _embedded_true_type():
            metadata = {"Title": scene.title, "CreationDate": None}
            FigureCanvasPdf(figure).print_pdf(content, metadata=metadata)
    return content.getvalue()


@contextmanager
def _embedded_true_type() -> Iterator[None]:
    """Set the PDF options that matplotlib reads only from ``rcParams``.

    ``rc_context`` would restore every setting, and so undo what other threads set meanwhile.
    """
    settings: Any = matplotlib.rcParams
    with _PDF_LOCK:
        before = {
            key: settings[key] for key, ours in _PDF_SETTINGS.items() if settings[key] != ours
        }
        settings.update({key: _PDF_SETTINGS[key] for key in before})
        try:
            yield
        finally:
            untouched = [key for key in before if settings[key] == _PDF_SETTINGS[key]]
            settings.update({key: before[key] for key in untouched})
