"""What the API hands back. Each prints as its summary, and holds its JSON as `data`."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qiskit.quantum_info import PauliLindbladMap
from qiskit.transpiler import Target

from qcabench.analysis.best import best_chain, measurements
from qcabench.analysis.stored import Analysis
from qcabench.device.calibration import part_name
from qcabench.errors import InputError
from qcabench.exchange.noise_export import aer_noise_model, noise_maps, with_measurements
from qcabench.loops import track
from qcabench.plans.settings import parse_settings
from qcabench.report import terminal
from qcabench.report.explain import explained, explained_score
from qcabench.report.methods import methods_paragraph
from qcabench.report.tables import csv_tables
from qcabench.result.rows import Estimate, ScoreData
from qcabench.result.run import report_schema
from qcabench.storage import write_file, write_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qiskit_aer.noise import NoiseModel

_FIGURE_FORMATS = ("svg", "png", "pdf")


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

        return noise_maps(self._analysis)

    def aer_noise_model(self) -> "NoiseModel":
        """The part of the measured noise that Aer can attach to gates: each coupler's channel, and the readout.

        A coupler's channel includes the one-qubit pulses beside it, and its own side of any crosstalk. Idle qubits
        have no noise, and nor do the couplers that the run did not measure. So first transpile a circuit for the
        device, on the measured qubits: Aer runs any other gate with no noise, and does not warn.

        Returns:
            An Aer `NoiseModel` on the device's qubits.

        Raises:
            InputError: If no coupler was measured.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> sorted(report.aer_noise_model().noise_instructions)[0]
            'cz'
        """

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
            >>> report.save_figures("figures", "pdf")[0].name
            'summary.pdf'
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
        """Bring report.json, methods.txt and report.html in `folder` up to date. A current page is not drawn again."""
        write_record(folder / "report.json", self._data)
        write_file(folder / "methods.txt", self.methods + "\n")
        path = folder / "report.html"
        if (
            path.is_file()
            and self._analysis.key in (page := path.read_text("utf-8", "replace"))
            and "</html>" in page
        ):
            self._page = page
        else:
            write_file(path, self._page)

    @cached_property
    def _page(self) -> str:
        from qcabench.report.page import report_page  # Matplotlib is slow to import.

        return report_page(self._data, self._analysis.key)

    def _details(self) -> str:
        return terminal.details(self._data)

    def __repr__(self) -> str:
        return terminal.summary(self._data)

    def _repr_html_(self) -> str:
        from qcabench.report.page import embedded

        return embedded(self.html())


class CircuitScore:
    """The score of one circuit that was made elsewhere, from `score`. It prints as its summary.

    Example:
        >>> import qcabench
        >>> from pathlib import Path
        >>> _ = Path("counts.json").write_text('{"00011": 470, "00001": 18, "00111": 12}')
        >>> found = qcabench.score("counts.json", qcabench.Automaton(5), state="11000", steps=0)
        >>> "postselection" in found.data
        True
    """

    def __init__(self, data: ScoreData) -> None:
        self._data = explained_score(data)

    @property
    def data(self) -> dict[str, Any]:
        """As plain Python: `error_per_cz`, `signal`, `xeb`, `postselection`, `populations` and `notes`."""
        return self._data.model_dump(mode="json")

    def __repr__(self) -> str:
        return terminal.circuit_summary(self._data)


def save_files(to: str | Path, contents: dict[str, bytes]) -> list[Path]:
    """Write each of the named `contents` in the folder `to`."""
    paths = [Path(to).expanduser() / name for name in contents]
    for path, content in zip(paths, contents.values()):
        write_file(path, content)
    return paths
