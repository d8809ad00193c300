"""Which of two chips to use. A chip's mean is ruled by its worst couplers, which no one has to use."""

import itertools

from qcabench.report.notation import percent
from qcabench.result.comparison import RunRow

# Errors closer than this ratio are called even: a day's drift, or a choice among noisy estimates, moves them as much.
_EVEN = 1.05


def device_sentences(first: RunRow, second: RunRow) -> list[str]:
    """Which of the runs `first` and `second` wins at what, in ratios. Nothing unless both mapped a whole chip."""
    ours, theirs = ({row.qubits: row.error_per_cz for row in run.best_chains} for run in (first, second))
    ratios = {width: theirs[width] / ours[width] for width in ours if ours[width] and theirs.get(width)}
    if not (first.whole_chip and second.whole_chip and ratios):
        return []
    found = []
    for side, group in itertools.groupby(
        ratios, lambda width: (ratios[width] > _EVEN) - (ratios[width] < 1 / _EVEN)
    ):
        widths, (winner, loser) = list(group), (first.name, second.name)[:: side or 1]
        chains = f"For a chain of {_span(widths[0], widths[-1])} qubits"
        times = sorted(round(ratios[width] ** side, 1) for width in widths)
        found.append(
            f"{chains}, use {winner}: the best that {loser} offers has {_span(times[0], times[-1])} times the error."
            if side
            else f"{chains}, {winner} and {loser} are even."
        )
    if max(ours) != max(theirs):
        found.append(
            f"The longest chain found has {max(ours)} qubits on {first.name}, and {max(theirs)} on {second.name}."
        )
    means = [run.error_per_cz.value if run.error_per_cz else None for run in (first, second)]
    for subject, values, caution in (
        ("median coupler", (first.median_coupler_error, second.median_coupler_error), ""),
        ("median readout", (first.median_readout_error, second.median_readout_error), ""),
        ("mean over all couplers", means, " That counts the worst couplers too, which a chain can avoid."),
    ):
        if all(values):
            (low, winner), (high, loser) = sorted(zip(filter(None, values), (first.name, second.name)))
            verdict = f"is {high / low:.1f} times better on {winner}" if high > _EVEN * low else "is even"
            found.append(
                f"The {subject} {verdict}: {percent(low)}, against {percent(high)} on {loser}.{caution}"
            )
    return found


def _span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
