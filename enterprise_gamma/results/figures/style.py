"""What the figures share."""

import io
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from enterprise_gamma.results.record import RunRecord
from enterprise_gamma.results.summary import short_name, title
from enterprise_gamma.types import Array

DATA, MODEL, MARK = "#30343b", "#1f6fb2", "#d1495b"
DPI = 110


def plain(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


class ShownFigure(Figure):
    """A notebook shows it even before pyplot has set up its own display."""

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(run: RunRecord, width: float, height: float, layout: str | None = "constrained") -> Figure:
    """A figure that belongs to no pyplot window, titled with the pulsar, and with a warning if one is due."""
    figure = ShownFigure(figsize=(width, height), layout=layout or "none")  # type: ignore[arg-type]
    if run.converged:
        figure.suptitle(plain(title(run)))
    else:
        figure.suptitle(f"{plain(title(run))} (NOT TO BE TRUSTED)", color=MARK)
    return figure


def short(run: RunRecord, name: str) -> str:
    """A parameter's or signal's name without the pulsar's."""
    return plain(short_name(run, name))


def scaled(draws: Array) -> tuple[Array, str]:
    """Draws in a unit that keeps tick labels short, and the words to add to their name."""
    size = float(np.abs(draws).max())
    if size == 0 or 1e-2 <= size < 1e4 or not math.isfinite(size):
        return draws, ""
    power = math.floor(math.log10(size))
    return draws / 10.0**power, f" / 1e{power}"


def bins_for(draws: int) -> int:
    """As many bins as a histogram of so many draws can fill."""
    return int(np.clip(2 * draws ** (1 / 3), 8, 40))


def png(figure: Figure) -> bytes:
    """The figure as a PNG file. A letter that the font lacks is drawn as a box."""
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(stream, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
    return stream.getvalue()


class Panel(NamedTuple):
    """A figure of the report. It may be ``kept`` in the run's directory, and may take the place of another."""

    title: str
    draw: Callable[[RunRecord], Figure]
    suits: Callable[[RunRecord], bool]
    caption: str
    kept: bool = False
    replaces: str = ""
