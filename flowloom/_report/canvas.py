"""What all of Flowloom's pictures share: colours, plain text, and the way to bytes."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from matplotlib import style
from matplotlib.figure import Figure

from flowloom._report.fonts import fonts_for
from topologies.errors import printable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")

_STYLE = {
    "text.parse_math": False,  # A name may hold dollar signs.
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "svg.hashsalt": "flowloom",  # The same picture gives the same bytes.
}


@contextmanager
def canvas(width_in: float, height_in: float, names: Iterable[str] = ()) -> Iterator[Figure]:
    """Draw and ``render`` inside the block. It needs no display, and ignores the user's matplotlibrc.

    ``names`` are the user's texts, which may need fonts of their own.
    """
    fonts = {"font.family": fonts_for("".join(names))}
    with style.context(["default", _STYLE, fonts]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield Figure(figsize=(width_in, height_in), layout="constrained")


def render(figure: Figure, file_format: str = "png") -> bytes:
    picture = io.BytesIO()
    metadata = {"Date": None} if file_format == "svg" else None
    figure.savefig(picture, format=file_format, dpi=130, metadata=metadata)
    return picture.getvalue()


def caption(value: object, width: int = 40, lines: int = 2) -> str:
    """Fit any name into a picture."""
    return textwrap.fill(printable(str(value)), width, max_lines=lines, placeholder="…")
