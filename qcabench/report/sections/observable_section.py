"""An experiment's observables, beside their exact values."""

from qcabench.report.observable_panels import MAX_CURVES, space_time_panels, time_panel
from qcabench.report.section import Section
from qcabench.report.tables import by_title
from qcabench.result.run import Result

_KEY = (
    "Raw is as the device read it. Corrected has the readout errors taken out. Postselected keeps only the shots "
    "with the right number of domain walls, and extrapolated estimates the same from all the shots. Bars are 95% "
    "intervals. Any grey lines are the raw value that the calibration predicts, and what postselected pure noise gives."
)


def observables(report: Result) -> Section | None:
    rows = report.observables
    if not any(row.raw for row in rows):
        return None
    count = len(by_title(rows))
    some = (
        f" These are {MAX_CURVES} of the {count:,}, among those that move most; --csv writes them all."
        if count > MAX_CURVES
        else ""
    )
    return Section(
        "Each observable against time",
        _KEY + some,
        {"observables-1" if some else "observables": time_panel(rows)},
    )


def space_time(report: Result) -> Section | None:
    panels = space_time_panels(report.observables, ("raw", "corrected", "extrapolated"))
    caption = (
        "Time runs upwards. A perfect device repeats the exact picture. Grey marks where there is no value."
    )
    return Section("Observables in space and time", caption, panels) if panels else None


def postselected_pictures(report: Result) -> Section:
    """The page has the extrapolated ones, which are the same where many shots are kept, and have no gaps."""
    return Section("Postselected observables", "", space_time_panels(report.observables, ["postselected"]))


def sums(report: Result) -> Section | None:
    rows = report.sums
    return (
        Section("Each sum against time", _KEY, {"sums": time_panel(rows)})
        if any(r.raw for r in rows)
        else None
    )
