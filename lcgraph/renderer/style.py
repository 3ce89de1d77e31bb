"""The colours and the font that drawings and plots share.

Styles are set on each artist, never through ``rcParams``, which belong to the user.
"""

import unicodedata
from functools import cache, lru_cache

from matplotlib import font_manager

from lcgraph.model.arc import CLONAL, FERTILITY, SURVIVAL, UNKNOWN_KIND

INK = "#1A1A1A"
MUTED = "#7A7A7A"
STAGE_FILL = "#F1F3F5"
# From Okabe and Ito's palette, which stays distinct under colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", INK)
# Pale tints for the rows of clusters, in turn, and greys for the style "mono".
CLUSTER_TINTS = ("#E8F1F8", "#FBF3E2", "#E7F4ED", "#F7ECF3", "#EFEFF6", "#F2F4E4")
CLUSTER_GREYS = ("#EEEEEE", "#F7F7F7")
KIND_COLORS = {SURVIVAL: INK, FERTILITY: "#D55E00", CLONAL: "#0072B2", UNKNOWN_KIND: INK}
# Thin glyphs need a darker shade than lines do.
KIND_TEXT_COLORS = KIND_COLORS | {FERTILITY: "#B04A00"}

FONT_FAMILY = "STIXGeneral"
MATH_FONT_FAMILY = "stix"
FONT_SIZE = 8
AXIS_WIDTH = 0.6

# These two ship with matplotlib, so that most text comes out alike on every machine.
_BUNDLED_FAMILIES = (FONT_FAMILY, "DejaVu Sans")
_REGULAR = (400, "normal", "regular")
_PLACEHOLDER_FAMILY = "Last Resort"


def printable(text: object) -> str:
    """Text on one line, without the control characters that real stage names carry."""
    spaced = " ".join(unicodedata.normalize("NFC", str(text)).split())
    return "".join(
        letter
        for letter in spaced
        if unicodedata.category(letter) not in ("Cc", "Cs") and letter not in "\ufffe\uffff"
    )


def families_for(text: str) -> list[str]:
    """The font families that between them have the letters of `text`, as far as any do."""
    return list(dict.fromkeys([FONT_FAMILY, *filter(None, map(family_with, text))]))


@lru_cache(maxsize=4096)
def family_with(letter: str) -> str | None:
    """The first font family on this machine that has the letter."""
    installed = sorted({font.name for font in font_manager.fontManager.ttflist})
    for family in (*_BUNDLED_FAMILIES, *installed):
        if not family.startswith(_PLACEHOLDER_FAMILY) and ord(letter) in _letters_of(family):
            return family
    return None


@cache
def _letters_of(family: str) -> frozenset[int]:
    faces = [font for font in font_manager.fontManager.ttflist if font.name == family]
    plainest = min(faces, key=lambda font: (font.style != "normal", font.weight not in _REGULAR))
    try:
        return frozenset(font_manager.get_font(plainest.fname).get_charmap())
    except (OSError, RuntimeError):  # A font that was removed, or that holds only bitmaps.
        return frozenset()
