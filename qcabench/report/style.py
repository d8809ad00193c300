"""What all figures share. Panels are small, so that they stack and stay legible on a phone."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from qcabench.report.plain_text import printable
from qcabench.result.rows import Estimate
from qcabench.result.run import Result

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY, PALE = "#1a1a1a", "#777777", "#d4d4d4"
SERIES = tuple(zip((BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY), "osD^vP<"))
SMALL = (3.3, 2.7)
PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}")

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # Left to itself, a title measures all that is around it.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.4,
    # Journals reject the Type 3 fonts that Matplotlib writes by default. 42 embeds TrueType.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "qcabench",
    "text.parse_math": False,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _Figure(Figure):
    """It keeps our settings when the user saves it, whatever theirs are."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled():
            super().savefig(*arguments, **options)


def new_figure(size: tuple[float, float], fitted: bool = False) -> Figure:
    """An empty one of this `size` in inches. One whose margins are `fitted` to its text takes three times as long."""
    figure = _Figure(size)
    figure.set_layout_engine("constrained" if fitted else "none")
    if not fitted:
        margins(figure, left=0.72, right=0.15, bottom=0.48, top=0.36)
    return figure


def margins(figure: Figure, **inches: float) -> None:
    """Set some of the margins `left`, `right`, `bottom` and `top` of `figure`."""
    width, height = figure.get_size_inches()
    shares = {side: size / (width if side in ("left", "right") else height) for side, size in inches.items()}
    figure.subplots_adjust(**{side: 1 - s if side in ("right", "top") else s for side, s in shares.items()})


def make_room(figure: Figure, inches: float) -> None:
    """Raise the bottom margin of `figure` by these `inches`."""
    figure.subplots_adjust(bottom=figure.subplotpars.bottom + inches / figure.get_figheight())


def mark(figure: Figure, *reports: Result) -> None:
    """Away from the page, a `figure` has to say itself that the data of any of `reports` are simulated or partial."""
    if words := [word for word in ("simulated", "partial") if any(getattr(each, word) for each in reports)]:
        figure.suptitle(f"{', '.join(words).upper()} data", x=0.99, ha="right", size=7, color="0.3")


def panel(
    xlabel: str, ylabel: str, title: str = "", size: tuple[float, float] = (4.2, 2.9)
) -> tuple[Figure, Axes]:
    """A figure of this `size` with one pair of axes, which have this `xlabel`, `ylabel` and `title`."""
    figure = new_figure(size)
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title)
    return figure, axes


def shortened(text: str, letters: int = 26) -> str:
    """A user's `text` as a label of at most this many `letters`. Matplotlib would hide one that starts with _."""
    line = (" " if text.startswith("_") else "") + printable(text)
    return line if len(line) <= letters else f"{line[: letters - 1]}…"


def legend(figure: Figure, columns: int = 3) -> None:
    """Below `figure`, in this many `columns`, with each label once."""
    entries = {label: mark for axes in figure.axes for mark, label in zip(*axes.get_legend_handles_labels())}
    figure.legend(entries.values(), entries, loc="lower center", ncols=columns, borderaxespad=0.1)
    make_room(figure, 0.04 + 0.17 * math.ceil(len(entries) / columns))


def bars(estimates: Sequence[Estimate | None], scale: float = 1.0) -> tuple[Any, Any]:
    """Values, and distances to the ends of their intervals, with NaN for a gap."""
    table = scale * np.array([(e.value, e.low, e.high) if e else (np.nan,) * 3 for e in estimates]).reshape(
        -1, 3
    )
    return table[:, 0], np.abs(table[:, 1:].T - table[:, 0])


def points(
    axes: Axes,
    x: Any,
    estimates: Sequence[Estimate | None],
    label: str,
    series: int = 0,
    scale: float = 1.0,
    line: str = "",
    size: float = 3.5,
) -> None:
    colour, marker = SERIES[series % len(SERIES)]
    values, spans = bars(estimates, scale)
    axes.errorbar(
        x, values, spans, fmt=marker + line, color=colour, label=label, markersize=size, linewidth=1
    )


def depth_axis(axes: Axes, depths: Sequence[int]) -> None:
    """Depths that double are spaced evenly."""
    ticks = sorted(set(depths))
    if len(ticks) <= 10:
        if ticks[-1] > 2 * len(ticks):
            axes.set_xscale("symlog", base=2, linthresh=1, linscale=0.5)
            axes.set_xlim(max(ticks[0] * 0.8, 0) - 0.2, ticks[-1] * 1.2)
        axes.set_xticks(ticks, [str(tick) for tick in ticks])
        axes.minorticks_off()


def rendered(figure: Figure, file_format: str) -> bytes:
    stream = io.BytesIO()
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(file_format)
    figure.savefig(stream, format=file_format, dpi=300 if file_format == "png" else 150, metadata=undated)
    return stream.getvalue()
