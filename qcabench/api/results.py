"""What the API hands back. Each prints as its summary, and holds its JSON as `data`."""

import math
import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qcabench.analysis.best import best_chain, measurements
from qcabench.analysis.stored import Analysis
from qcabench.device.calibration import part_name
from qcabench.errors import AlertError, InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.loops import track
from qcabench.plans.settings import parse_settings, parse_share
from qcabench.report import terminal
from qcabench.report.explain import explained
from qcabench.report.methods import methods_paragraph
from qcabench.report.notation import percent
from qcabench.report.tables import csv_tables
from qcabench.result.rows import Estimate
from qcabench.result.run import report_schema
from qcabench.storage import write_file, write_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit.quantum_info import PauliLindbladMap
    from qiskit.transpiler import Target
    from qiskit_aer.noise import NoiseModel

_FIGURE_FORMATS = ("svg", "png", "pdf")
# From here up, a limit with no % may well be meant as a percentage.
_AMBIGUOUS_LIMIT = 0.1
_COUPLER_FIGURE = re.compile(r"decay-(\d+-\d+)")
# How the names of our tables and figures start, in any release. Other files in their folders are the user's.
_OUR_FILES = re.compile(
    "summary|checks|findings|suspects|correlations|readout|couplers|bond|idle|budget|xeb|echo|charge|postselection|"
    "retention|wall-drift|populations|network|best|chip|observables|sums|space-time|estimate|mitigation|noise_model|"
    "phases|decay|fidelity|leakage|drift|signal|automaton"
)


class Report:
    """A run's results, from `run` or `Run.report`. It prints as its summary, and a notebook displays its page.

    Example:
        >>> import qcabench
        >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
        >>> report.verdict, report.data["simulated"], round(report.error_per_cz.value, 2)
        ('good', True, 0.01)
        >>> "simulated" in report.methods
        True
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._data = analysis, explained(analysis.result)

    @staticmethod
    def schema() -> dict[str, Any]:
        """The JSON Schema of report.json.

        Returns:
            The schema. It allows the keys that later releases may add.

        Example:
            >>> import qcabench
            >>> "error_per_cz" in qcabench.Report.schema()["properties"]
            True
        """

        return report_schema()

    @property
    def data(self) -> dict[str, Any]:
        """The content of report.json, as plain Python. Errors are fractions, not percentages."""
        return self._data.model_dump(mode="json")

    @property
    def error_per_cz(self) -> Estimate | None:
        """The headline: the mean process infidelity of a CZ with all around it. None if there is no score."""
        return self._data.error_per_cz

    @property
    def verdict(self) -> str:
        """Whether the headline can be trusted: "good", "poor" or "no_signal"; "not_scored" for your own experiment."""
        return self._data.fit.verdict

    def best_layout(self, qubits: int, *, exclude: Any = None) -> list[int]:
        """The best open chain, by the layout search's cost with measured errors in place of calibrated ones.

        Each coupler counts at the upper end of its interval. One that this run did not test keeps its calibrated
        error. One with no signal is avoided, and so is whatever the run excluded.

        Args:
            qubits: The length of the chain.
            exclude: More qubits and couplers to keep out, like `[113, (27, 28)]`.

        Returns:
            The device's qubits in chain order, for `layout=` here or `initial_layout=` in Qiskit.

        Raises:
            InputError: If no coupler was measured, or no working chain is that long.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> len(report.best_layout(3))
            3
        """

        parts = parse_settings({"exclude": exclude}).exclude or []
        return best_chain(self._data, self._analysis.device, qubits, parts).layout

    def measured_target(self, target: "Target") -> "Target":
        """A copy of a Qiskit `Target` with the measured errors, so that `transpile` lays circuits out by them.

        Args:
            target: That of the device that was measured. It is not changed.

        Returns:
            The copy. Each measured coupler's gate has its average gate error, less that of the one-qubit pulses
            around it, which the Target lists apart. A coupler with no signal has the error 1. Its other gates, such
            as `rzz`, gain the error that the measured one gained. Each measured qubit has its readout error. An
            untested coupler with no listed error gets twice the worst that was measured. All else is kept.

        Raises:
            InputError: If no coupler was measured, or the Target lacks one that was.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> target = report.measured_target(qcabench.simulator(qubits=6).target)
            >>> round(target["cz"][2, 3].error, 2)
            0.01
        """
        from qcabench.exchange.noise_export import with_measurements

        return with_measurements(target, measurements(self._data))

    def noise_maps(self) -> "dict[tuple[tuple[int, int], ...], PauliLindbladMap]":
        """The measured noise of each layer of gates, as a sparse Pauli-Lindblad model with no negative rate.

        The rates come from the frozen circuits. They include crosstalk, idle qubits and the one-qubit pulses of a
        layer. docs/noise.md says what is measured, and what is a convention.

        Returns:
            For each layer's gates, as ascending pairs of the device's qubits, the `PauliLindbladMap` on the device's
            qubits that acts after them.

        Raises:
            InputError: If no coupler was measured.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> list(report.noise_maps())
            [((0, 1), (2, 3), (4, 5)), ((1, 2), (3, 4))]
        """
        from qcabench.exchange.noise_export import noise_maps

        return noise_maps(self._analysis)

    def aer_noise_model(self) -> "NoiseModel":
        """The part of the measured noise that Aer can attach to gates: each coupler's channel, and the readout.

        A coupler's channel includes the one-qubit pulses beside it, and its own side of any crosstalk. It follows any
        two-qubit gate there, in either direction. A coupler that was not measured has its calibrated error, and any
        other pair the median coupler's. Idle qubits have no noise.

        Returns:
            An Aer `NoiseModel` on the device's qubits.

        Raises:
            InputError: If no coupler was measured.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> {"cz", "cx"} <= set(report.aer_noise_model().noise_instructions)
            True
        """
        from qcabench.exchange.noise_export import aer_noise_model

        return aer_noise_model(self._analysis)

    def html(self) -> str:
        """The report as a page.

        Returns:
            The text of report.html, which needs no other file and no network.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> "error per CZ" in report.html()
            True
        """
        return self._page

    def figures(self) -> "dict[str, Figure]":
        """Draw the report's figures. Those of simulated or partial data say so.

        Returns:
            Matplotlib figures by name. "summary" is one column of a journal wide.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> report.figures()["summary"].savefig("summary.pdf")
        """
        from qcabench.report.page import report_figures

        return report_figures(self._data)

    def coupler_figure(self, coupler: tuple[int, int] | str) -> "Figure":
        """Draw one coupler's measured decay under its fit, with the residuals.

        Args:
            coupler: Its two qubits in either order, like `(3, 4)` or "3-4".

        Returns:
            A Matplotlib figure.

        Raises:
            InputError: If the run has no data on it.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> report.coupler_figure((3, 4)).savefig("coupler.pdf")
        """
        from qcabench.report.figures import coupler_figure

        decays = {part_name(decay.qubits): decay for decay in self._data.decays.couplers}
        try:
            decay = decays[name := part_name(coupler)]
        except (KeyError, ValueError):
            example = f", like {next(iter(decays))}" if decays else ""
            raise InputError(
                f"This run has no data on the coupler {coupler}. Name one that it measured{example}."
            ) from None
        return coupler_figure(self._data, name, decay)

    @property
    def methods(self) -> str:
        """A paragraph for a paper, filled in with the run's settings and result."""
        return methods_paragraph(self._data)

    def save_figures(self, to: str | Path, format: str = "svg") -> list[Path]:
        """Write each of `figures` to a file.

        Args:
            to: The folder to write in.
            format: "svg", "png" or "pdf". A PDF has its fonts embedded as TrueType.

        Returns:
            The paths written.

        Raises:
            InputError: If the format is unknown.
            OSError: If the folder cannot be written.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> "summary.pdf" in [path.name for path in report.save_figures("figures", "pdf")]
            True
        """
        from qcabench.report.plots import rendered

        if format not in _FIGURE_FORMATS:
            raise InputError(f"Unknown figure format {format!r}. Use one of: {', '.join(_FIGURE_FORMATS)}.")
        figures = track(list(self.figures().items()), "Drawing figures", quietly=True)
        return save_files(to, {f"{name}.{format}": rendered(figure, format) for name, figure in figures})

    def save_tables(self, to: str | Path) -> list[Path]:
        """Write each table as CSV, in which an estimate takes three columns.

        Args:
            to: The folder to write in.

        Returns:
            The paths written.

        Raises:
            OSError: If the folder cannot be written.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> "couplers.csv" in [path.name for path in report.save_tables("tables")]
            True
        """
        return save_files(to, {f"{name}.csv": text.encode() for name, text in csv_tables(self._data).items()})

    def _write(self, folder: Path) -> None:
        """Bring every file of the report in `folder` up to date. A current page is not drawn again."""
        write_record(folder / "report.json", self._data)
        write_file(folder / "methods.txt", self.methods + "\n")
        path = folder / "report.html"
        page = path.read_text("utf-8", "replace") if path.is_file() else ""
        if self._analysis.key in page and "</html>" in page:
            self._page = page
        else:
            self._renew(folder)
            write_file(path, self._page)  # Last, since it says that all are current.

    def _renew(self, folder: Path) -> None:
        """Write again the tables and figures that an earlier report left in `folder`. Any others go to `replaced`."""
        tables = [path for path in folder.glob("tables/*.csv") if _OUR_FILES.match(path.name)]
        figures = [path for ending in _FIGURE_FORMATS for path in folder.glob(f"figures/*.{ending}")]
        figures = [path for path in figures if _OUR_FILES.match(path.name)]
        written = self.save_tables(folder / "tables") if tables else []
        for ending in {path.suffix[1:] for path in figures if not _COUPLER_FIGURE.fullmatch(path.stem)}:
            written += self.save_figures(folder / "figures", ending)
        for path in figures:
            if named := _COUPLER_FIGURE.fullmatch(path.stem):
                with suppress(InputError):
                    written.append(self._save_coupler(named[1], folder / "figures", path.suffix[1:]))
        RunFolder(folder).set_aside(*{*tables, *figures} - set(written))

    def _save_coupler(self, coupler: str, to: Path, file_format: str) -> Path:
        from qcabench.report.plots import rendered

        figure = self.coupler_figure(coupler)
        return save_files(to, {f"{figure.get_label()}.{file_format}": rendered(figure, file_format)})[0]

    @cached_property
    def _page(self) -> str:
        from qcabench.report.page import report_page  # Matplotlib is slow to import.

        return report_page(self._data, self._analysis.key)

    def __repr__(self) -> str:
        return terminal.summary(self._data)

    def _repr_html_(self) -> str:
        from qcabench.report.page import embedded

        return embedded(self.html())


def save_files(to: str | Path, contents: dict[str, bytes]) -> list[Path]:
    """Write each of the named `contents` in the folder `to`."""
    paths = [Path(to).expanduser() / name for name in contents]
    for path, content in zip(paths, contents.values()):
        write_file(path, content)
    return paths


def error_limit(given: float | str | None) -> float | None:
    """The error per CZ that was `given` as `fail_above`."""
    if given is None:
        return None
    try:
        limit = float(parse_share(given))
    except (TypeError, ValueError):
        limit = math.nan
    if not 0 <= limit <= 1 and not (limit > 1 and "%" not in str(given)):
        raise InputError(
            f"--fail-above is {given!r}, which is no error from 0 to 1. Give one like 0.005 or 0.5%."
        )
    if limit >= _AMBIGUOUS_LIMIT and "%" not in str(given):
        raise InputError(
            f"--fail-above {given} would mean {100 * limit:g}%. Write it as a percentage, such as {given}%."
        )
    return limit


def check_limit(report: Report, limit: float | None) -> None:
    """Raise `AlertError` unless `report` is of a whole run, and its error per CZ is at most any `limit`."""
    error, cause = report.error_per_cz, None
    if limit is None:
        return
    if error is None:
        cause = "there is no score"
    elif report._data.partial:
        cause = "the run is partial, and what is missing may be the worst part"
    elif error.value > limit:
        cause = f"the error per CZ is {percent(error.value)}"
    elif report.verdict == "poor" and error.high > limit:
        cause = f"the fit is poor, and the error per CZ may be as high as {percent(error.high)}"
    if cause:
        raise AlertError(f"Failed --fail-above {100 * limit:g}%: {cause}.", report)
