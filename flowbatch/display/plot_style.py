"""The colours and the text of the pictures."""

import io
import math

from matplotlib.figure import Figure

DARK, LIGHT, ORANGE, GREY = "#1f4e79", "#8db4d9", "#e08214", "#c4c8cc"
SLATE, RED = "#8a8f98", "#b2182b"

SETTINGS = {
    "text.parse_math": False,  # A `$` in a gene's name is a dollar sign.
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "flowbatch",
    "savefig.dpi": 130,
}


class Picture(Figure):
    """A figure that a notebook shows even where pyplot has not been imported."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def number(value: float | None) -> str:
    """A flow or weight in few characters."""
    if value is None:
        return ""
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:.3g}"


def change(before: float, after: float) -> str:
    """Two flows, with enough digits to show roughly how far apart they are."""
    gap, size = abs(after - before), max(abs(before), abs(after))
    if gap <= 1e-9 * size:
        return number(before)
    digits = math.floor(math.log10(size)) - math.floor(math.log10(gap)) + 2
    whole = math.floor(math.log10(size)) + 1 if size < 1e7 else 0
    return "→".join(f"{flow:,.{max(digits, whole, 3)}g}" for flow in (before, after))
