"""What all formats need: a file's bytes, its text, numbers in bulk, and errors that say where."""

import codecs
import gc
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy.io import mmread, mmwrite

from lcgraph.support.batch import Floats
from lcgraph.support.errors import LifeCycleError, LimitError, ModelError
from lcgraph.support.limits import MAX_FILE_BYTES, MAX_FILE_CELLS

# UTF-32 comes first, because one of its marks starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_SAMPLE_BYTES = 4096
_DOS_END_OF_FILE = "\x1a"
# Past so many numbers, SciPy's Matrix Market code converts them: as exactly as Python does, and
# five times as fast. It writes 0.5 as 5E-1, which is why short files do without it.
_MANY_TO_READ, _MANY_TO_WRITE = 5000, 20_000


def load(path: Path) -> bytes:
    """The file's content. A pipe gives no size beforehand, so the reading is bounded too."""
    require_size(path.stat().st_size)
    with path.open("rb") as stream:
        content = stream.read(MAX_FILE_BYTES + 1)
    require_size(len(content))
    return content


def require_size(size: int, *, unpacked: bool = False) -> None:
    if size > MAX_FILE_BYTES:
        raise LimitError(
            f"The file is past the limit of {MAX_FILE_BYTES // 10**6} MB"
            f"{' once unpacked' * unpacked}. Keep only the part that you need in a file of its "
            "own, or build the model in Python, as with from_matrix."
        )


def require_cells(count: int) -> None:
    if count > MAX_FILE_CELLS:
        raise LimitError(
            f"The file spans more than the limit of {MAX_FILE_CELLS:,} cells. Keep only the part "
            "that you need in a file of its own, or build the model in Python, as with from_matrix."
        )


def decode(content: bytes) -> str:
    """Text from UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)
    raise ModelError(
        "The file is not text in UTF-8, UTF-16 or Windows-1252. Save it again as UTF-8, or if it "
        "is a workbook, as .xlsx."
    )


def _encodings(content: bytes) -> tuple[str, ...]:
    for encoding, marks in _MARKS.items():
        if content.startswith(marks):
            return (encoding,)
    sample = content[:_SAMPLE_BYTES]
    if sample.count(0) > len(sample) // 4:
        return ("utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be",)
    return "utf-8", "cp1252"


def encode(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        raise ModelError(
            f"A name holds {text[error.start]!r}, which is no character. Take it out."
        ) from None


def parse_numbers(texts: list[str]) -> Floats:
    """Texts of digits, points, signs and exponents as numbers. It may raise ValueError."""
    if len(texts) <= _MANY_TO_READ:
        return np.array(texts, dtype=float)
    # The parser ends a number at any fault. So each is the real part of a complex number, where
    # the rest of a faulty one takes the place of the imaginary NaN.
    head = f"%%MatrixMarket matrix array complex general\n{len(texts)} 1\n"
    numbers = mmread(io.BytesIO((head + " nan\n".join([*texts, ""])).encode())).ravel()
    if not np.isnan(numbers.imag).all():
        raise ValueError("A text is no number.")
    return np.array(numbers.real)


def format_numbers(numbers: Floats) -> list[str]:
    """Each number with the fewest digits that read back as it."""
    if len(numbers) <= _MANY_TO_WRITE or not np.isfinite(numbers).all():
        return [repr(number).removesuffix(".0") for number in numbers.tolist()]
    mmwrite(content := io.BytesIO(), numbers.reshape(-1, 1), symmetry="general")
    return content.getvalue().decode().splitlines()[-len(numbers) :]


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause the cycle collector, which would walk a million rows again and again as they come."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def located(place: object) -> Iterator[None]:
    """Open the message of any error of ours with the place where it arose."""
    try:
        yield
    except LifeCycleError as error:
        raise type(error)(f"{place}: {error}" if place else str(error)) from None
