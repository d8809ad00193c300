"""The style of every figure, and the marks and axes that figures are made of.

Panels are small, so that they stack and stay legible on a phone.
"""

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator

from qcabench.model import Array
from qcabench.report.notation import printable
from qcabench.result.rows import Estimate
from qcabench.result.run import Result

# Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, SKY, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
INK, GREY, PALE = "#1a1a1a", "#777777", "#d4d4d4"
_SERIES = tuple(zip((BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY), "osD^vP<"))
SERIES_COUNT = len(_SERIES)
# In inches: a panel that is a third of a page wide, where the usual one is half.
SMALL = (3.3, 2.7)
# 86 mm, a column of Physical Review. Nature's is 89.
COLUMN_INCHES = 3.375
# An axis has room for this many upright labels, or for this many letters side by side.
MOST_LABELS, _MOST_LETTERS = 30, 48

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
    """Our settings, in which a figure must be both made and saved. It also serves as a decorator."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _Figure(Figure):
    """It keeps our settings when the user saves it, whatever theirs are."""

    @styled()
    def savefig(self, *arguments: Any, **options: Any) -> None:
        super().savefig(*arguments, **options)


def new_figure(size: tuple[float, float], fitted: bool = False) -> Figure:
    """An empty one of this `size` in inches. One whose margins are `fitted` to its text takes three times as long."""
    figure = _Figure(size)
    figure.set_layout_engine("constrained" if fitted else "none")
    if not fitted:
        margins(figure, left=0.72, right=0.15, bottom=0.48, top=0.36)
    return figure


def panel(
    xlabel: str, ylabel: str, title: str = "", size: tuple[float, float] = (4.2, 2.9)
) -> tuple[Figure, Axes]:
    """A figure of this `size` with one pair of axes, which have this `xlabel`, `ylabel` and `title`."""
    figure = new_figure(size)
    return figure, figure.add_subplot(xlabel=xlabel, ylabel=ylabel, title=title)


def margins(figure: Figure, **inches: float) -> None:
    """Set some of the margins `left`, `right`, `bottom` and `top` of `figure`."""
    width, height = figure.get_size_inches()
    for side, size in inches.items():
        share = size / (width if side in ("left", "right") else height)
        figure.subplots_adjust(**{side: share if side in ("left", "bottom") else 1 - share})


def _make_room(figure: Figure, inches: float) -> None:
    """Raise the bottom margin of `figure` by these `inches`."""
    figure.subplots_adjust(bottom=figure.subplotpars.bottom + inches / figure.get_figheight())


def legend(figure: Figure, columns: int = 3) -> None:
    """Below `figure`, in this many `columns`, with each label once."""
    entries = {label: mark for axes in figure.axes for mark, label in zip(*axes.get_legend_handles_labels())}
    figure.legend(entries.values(), entries, loc="lower center", ncols=columns, borderaxespad=0.1)
    _make_room(figure, 0.04 + 0.17 * math.ceil(len(entries) / columns))


def mark(figures: Iterable[Figure], *reports: Result) -> None:
    """Away from the page, `figures` have to say themselves that any of the `reports` is simulated or partial."""
    if words := [word for word in ("simulated", "partial") if any(getattr(each, word) for each in reports)]:
        for figure in figures:
            figure.suptitle(f"{', '.join(words).upper()} data", x=0.99, ha="right", size=7, color="0.3")


def shortened(text: str, letters: int = 26) -> str:
    """A user's `text` as a label of at most this many `letters`. Matplotlib would hide one that starts with _."""
    label = (" " if text.startswith("_") else "") + printable(text)
    return label if len(label) <= letters else f"{label[: letters - 1]}…"


def look(series: int) -> dict[str, Any]:
    """The colour and the marker of the `series` of this number."""
    colour, marker = _SERIES[series % SERIES_COUNT]
    return {"color": colour, "marker": marker}


def bars(estimates: Sequence[Estimate | None], scale: float = 1.0) -> tuple[Array, Array]:
    """The values of n `estimates` times `scale`, and the 2 × n distances to their ends. A gap is NaN."""
    rows = [(each.value, each.low, each.high) if each else (np.nan,) * 3 for each in estimates]
    values, low, high = scale * np.reshape(rows, (-1, 3)).T
    return values, np.abs([values - low, high - values])


def points(
    axes: Axes,
    x: Any,
    estimates: Sequence[Estimate | None],
    label: str,
    series: int = 0,
    scale: float = 1.0,
    **style: Any,
) -> None:
    """The `estimates` times `scale` against `x`, with their intervals. `style` overrides that of the `series`."""
    usual: dict[str, Any] = look(series) | {"linestyle": "", "markersize": 3.5, "linewidth": 1}
    axes.errorbar(x, *bars(estimates, scale), label=label, **usual | style)


def line(
    axes: Axes, x: Any, values: Sequence[float | None], label: str, scale: float = 1.0, **style: Any
) -> None:
    """The `values` times `scale` against `x`, with a gap for each None. If all are None, not even a `label`."""
    if any(value is not None for value in values):
        axes.plot(x, scale * np.array(values, dtype=float), label=label, **style)


def picture(
    axes: Axes, values: Array, depths: Sequence[int], colours: str, lowest: float, first_site: int = 0
) -> AxesImage:
    """The `values`, `depths` × sites, with time running upwards. The named `colours` span `lowest` to 1."""
    extent = (first_site - 0.5, first_site + values.shape[1] - 0.5, -0.5, len(depths) - 0.5)
    if np.isnan(values).any():  # Those are clear. No shade would do for them, as any could pass for a value.
        axes.patch.set(hatch="xxxx", edgecolor=GREY, linewidth=0)
    image = axes.imshow(values, colours, aspect="auto", origin="lower", extent=extent, interpolation="none")
    image.set_clim(lowest, 1)
    ticks = range(0, len(depths), 1 + len(depths) // 9)
    axes.set_yticks(ticks, [str(depths[tick]) for tick in ticks])
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if axes is axes.figure.axes[0]:
        axes.set_ylabel("steps" if len(set(np.diff(depths))) <= 1 else "steps (not to scale)")
    return image


def depth_axis(axes: Axes, depths: Sequence[int]) -> None:
    """If there are few `depths`, each gets a tick, and those that double are spaced evenly."""
    ticks = sorted(set(depths))
    if len(ticks) <= 10:
        if ticks[-1] > 2 * len(ticks):
            axes.set_xscale("symlog", base=2, linthresh=1, linscale=0.5)
            axes.set_xlabel(f"{axes.get_xlabel()} (log scale)")
            axes.set_xlim(ticks[0] * 0.8 - 0.2, ticks[-1] * 1.2)
        axes.set_xticks(ticks, [str(tick) for tick in ticks])
        axes.minorticks_off()


def part_axis(figure: Figure, names: Sequence[str]) -> None:
    """Label the places 0, 1, … along a one-panel `figure` with these `names` of couplers or qubits."""
    ticks = range(0, len(names), math.ceil(len(names) / MOST_LABELS))
    labels = [names[tick] for tick in ticks]
    if sum(len(label) + 1 for label in labels) > _MOST_LETTERS:
        figure.axes[0].set_xticks(ticks, labels, rotation=90, size=7)
        _make_room(figure, 0.3)
    else:
        figure.axes[0].set_xticks(ticks, labels)


def plain_log_labels(axis: Axis, multiples: Sequence[int] = (1,)) -> None:
    """Label a logarithmic `axis` with plain numbers, at these `multiples` of each power of ten."""
    axis.set(major_locator=LogLocator(subs=multiples), major_formatter="{x:g}", minor_formatter="")


def rendered(figure: Figure, file_format: str) -> bytes:
    """The file of `figure`. It has no date, so the same data give the same bytes."""
    stream = io.BytesIO()
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(file_format)
    figure.savefig(stream, format=file_format, dpi=300 if file_format == "png" else 150, metadata=undated)
    return stream.getvalue()
