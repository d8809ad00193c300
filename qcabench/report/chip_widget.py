"""The map that a reader explores. All its words and colours are made here, and its scripts only show them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize, to_hex

from qcabench.model.arrays import Array
from qcabench.report import wording
from qcabench.report.chip_drawing import UNMEASURED, arcs, drawn_couplers, error_scale, marked_suspects
from qcabench.report.notation import listed, percent, qubit_names, with_interval
from qcabench.report.style import BLUE, RED
from qcabench.report.templating import render
from qcabench.result.rows import BondRow, CouplerDecay, CouplerRow, Estimate
from qcabench.result.run import Result

# The scale of measured over calibrated runs from a third to three. Its middle is grey, to show on white.
_RATIO_SCALE = ScalarMappable(
    LogNorm(1 / 3, 3, clip=True), LinearSegmentedColormap.from_list("ratio", [BLUE, "#a6a6a6", RED])
)
_STATUS = {
    "dead": "Dead, by the calibration, so it did not run.",
    "untested": "Not tested in this run.",
    "no_signal": "No signal: it ran, and is too noisy to measure.",
}
_KEY_COLOURS = 9


class _View(NamedTuple):
    """One way of colouring the couplers."""

    name: str
    title: str
    values: list[float | None]
    scale: ScalarMappable
    unit: str
    meaning: str


def chip_widget(report: Result, places: dict[int, Array]) -> str:
    """The HTML of the map of `report`, with its qubits at these `places`, and of the table of its parts."""
    rows = drawn_couplers(report, places)
    views, decays = _views(rows), {decay.qubits: decay for decay in report.decays.couplers}
    colours = {view.name: _colours(view, [row.status for row in rows]) for view in views}
    avoided = {frozenset(each.qubits) for each in report.suspects if each.kind != "crosstalk"}
    readout = dict(zip(report.layout, report.readout))
    listed = dict(zip(report.layout, report.calibration_readout or ()))
    bonds = {frozenset(bond.qubits): bond for bond in report.bonds}
    couplers = [
        {
            "name": f"Coupler {qubit_names(row.qubits)}",
            "status": row.status,
            "ends": np.round([places[qubit] for qubit in row.qubits], 2).tolist(),
            "colours": {name: each[number] for name, each in colours.items()},
            "facts": _coupler_facts(row, bonds.get(frozenset(row.qubits))),
            "alerts": _alerts(report, row.qubits),
            "decay": _decay(decays.get(row.qubits)),
            "cells": _cells(row.error, row.calibration if row.status != "dead" else None),
            "state": "avoid"
            if row.error and any(each <= set(row.qubits) for each in avoided)
            else row.status.replace("_", " "),
        }
        for number, row in enumerate(rows)
    ]
    statuses = {
        q: "dead" if q in report.dead_qubits else "measured" if q in report.layout else "untested"
        for q in places
    }
    qubits = [
        {
            "name": f"Qubit {qubit}",
            "number": qubit,
            "status": statuses[qubit],
            "state": "avoid"
            if frozenset([qubit]) in avoided or qubit in readout.keys() & report.badly_read_qubits
            else statuses[qubit],
            "cells": _cells(readout.get(qubit), listed.get(qubit)),
            "ends": [np.round(place, 2).tolist()] * 2,
            "facts": _qubit_facts(report, qubit),
            "alerts": _alerts(report, (qubit,)),
        }
        for qubit, place in places.items()
    ]
    marked = (
        len(report.best_chain.layout)
        if report.best_chain
        else max((row.qubits for row in report.best_chains), default=0)
    )
    # It opens on the worst coupler. One with no signal is worse than any.
    worst = int(
        np.argmax([row.error.value if row.error else row.status == "no_signal" for row in rows] or [0])
    )
    low, high = np.min(list(places.values()), axis=0) - 0.55, np.max(list(places.values()), axis=0) + 0.55
    return render(
        "map",
        box=np.round([*low, *(high - low)], 2).tolist(),
        couplers=couplers,
        qubits=qubits,
        keys=[_key(view) for view in views],
        statuses={row.status for row in rows} & UNMEASURED.keys(),
        avoided=[
            (
                *np.array([places[q] for q in each.qubits]).mean(axis=0).round(2),
                0.32 if each.kind == "qubit" else 0.23,
            )
            for each in marked_suspects(report)
        ],
        arcs=[
            (row.kind, wording.correlation(row), points.round(2).tolist())
            for row, points in arcs(report, places)
        ],
        chains=[
            {
                "qubits": row.qubits,
                "layout": ",".join(map(str, row.layout)),
                "points": " ".join("{:.2f},{:.2f}".format(*places[qubit]) for qubit in row.layout),
                "text": f"Expect about {percent(row.error_per_cz)} per CZ on this chain of {report.device}. "
                + wording.crossings(report, row.layout),
                "first": row.qubits == marked,
            }
            for row in report.best_chains
            if set(row.layout) <= places.keys()
        ],
        marks=wording.marks(report),
        worst=worst,
    )


def _cells(error: Estimate | None, calibration: float | None) -> list[tuple[float | None, str]]:
    """A part's numbers in the table, each as a value to sort by and as text."""
    ratio = error.value / calibration if error and calibration else None
    return [
        (error.value if error else None, with_interval(error)),
        (calibration, percent(calibration)),
        (ratio and round(ratio, 3), "–" if ratio is None else f"{ratio:.2f}"),
    ]


def _views(rows: list[CouplerRow]) -> list[_View]:
    """Measured and calibrated errors share a scale, so that switching between them shows the difference."""
    measured = [100 * row.error.value if row.error else None for row in rows]
    listed = [
        100 * row.calibration if row.calibration is not None and row.status != "dead" else None
        for row in rows
    ]
    ratios = [
        ours / theirs if ours is not None and theirs else None for ours, theirs in zip(measured, listed)
    ]
    tested = [
        value
        for row, *both in zip(rows, measured, listed)
        if row.error
        for value in both
        if value is not None
    ]
    scale = error_scale(tested)
    views = [
        _View("measured", "Measured", measured, scale, "%", "Measured error per CZ. Darker is worse."),
        _View(
            "calibrated",
            "Calibrated",
            listed,
            scale,
            "%",
            "Error per CZ by the calibration, not measured. Darker is worse.",
        ),
        _View(
            "ratio",
            "Measured ÷ calibrated",
            ratios,
            _RATIO_SCALE,
            "×",
            "Measured ÷ calibrated error. Orange is worse than listed, and blue better.",
        ),
    ]
    return views[:1] + [view for view in views[1:] if any(value is not None for value in view.values)]


def _colours(view: _View, statuses: list[str]) -> list[str]:
    shades = view.scale.to_rgba(np.array([max(value or 0, 1e-9) for value in view.values]))
    return [
        UNMEASURED.get(status, UNMEASURED["untested"])[0] if value is None else to_hex(shade)
        for value, shade, status in zip(view.values, shades, statuses)
    ]


def _key(view: _View) -> dict[str, Any]:
    shares = np.linspace(0, 1, _KEY_COLOURS)
    return {
        "name": view.name,
        "title": view.title,
        "meaning": view.meaning,
        "colours": [to_hex(colour) for colour in view.scale.cmap(shares)],
        "labels": [
            f"{float(cast(Normalize, view.scale.norm).inverse(share)):.2g}{view.unit}"
            + (" or more" if share == 1 and isinstance(view.scale.norm, LogNorm) else "")
            for share in (0, 0.5, 1)
        ],
    }


def _coupler_facts(row: CouplerRow, bond: BondRow | None) -> list[tuple[str, str]]:
    facts = [
        ("Error per CZ", with_interval(row.error) + ", 95% interval" if row.error else _STATUS[row.status])
    ]
    if row.calibration is not None and row.status != "dead":
        ratio = (
            f"; measured is {row.error.value / row.calibration:.2f} times that"
            if row.error and row.calibration
            else ""
        )
        facts.append(("Calibration", percent(row.calibration) + ratio))
    if bond and bond.budget and row.error and row.error.value:
        total = sum(part.error.value for part in bond.budget) or 1
        parts = sorted(bond.budget, key=lambda part: -part.error.value)
        facts.append(
            ("Type of error", ", ".join(f"{part.error.value / total:.0%} {part.kind}" for part in parts))
        )
    if row.crosstalk:
        facts.append(("Crosstalk while idle", with_interval(row.crosstalk)))
    if row.passes_disagree:
        facts.append(("In each pass", "; ".join(map(with_interval, row.by_pass))))
    return facts


def _qubit_facts(report: Result, qubit: int) -> list[tuple[str, str]]:
    if qubit not in report.layout or not report.readout:
        return [("Readout error", _STATUS["dead" if qubit in report.dead_qubits else "untested"])]
    site = report.layout.index(qubit)
    facts = [("Readout error", with_interval(report.readout[site]) + ", 95% interval")]
    if report.calibration_readout:
        facts.append(("Calibration", percent(report.calibration_readout[site])))
    facts += [
        ("Error per layer while idle", with_interval(r.error)) for r in report.idle if r.qubit == qubit
    ][:1]
    own = (row for row in report.couplers if qubit in row.qubits)
    errors = [f"{qubit_names(row.qubits)}: {percent(row.error.value)}" for row in own if row.error]
    if errors:
        facts.append(("Its couplers", listed(errors, 6)))
    return facts


def _alerts(report: Result, qubits: Sequence[int]) -> list[str]:
    """What the report says of the part with these `qubits`, or of either qubit of a coupler."""
    avoid = [
        f"Avoid {wording.suspect_name(each)}: worse than {wording.baselines(each)}."
        for each in report.suspects
        if set(each.qubits) <= set(qubits)
    ]
    avoid += [wording.correlation(row) for row in report.correlations if set(row.qubits) & set(qubits)]
    kinds = [wording.FINDINGS[each.kind] for each in report.findings if set(each.qubits) & set(qubits)]
    return avoid + (
        [f"Found here: {', '.join(dict.fromkeys(kinds))}. See the top of the page."] if kinds else []
    )


def _decay(decay: CouplerDecay | None) -> dict[str, Any] | None:
    if decay is None:
        return None
    points = [(p.depth, p.measured.value, p.measured.low, p.measured.high, p.residual) for p in decay.points]
    return {"points": np.round(points, 3).tolist(), "curve": np.round(decay.curve, 3).tolist()}
