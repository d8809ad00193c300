"""What `compare` hands back."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qcabench.analysis.compare import compare_reports
from qcabench.analysis.stored import current_analysis
from qcabench.api.results import save_files
from qcabench.errors import AlertError, InputError
from qcabench.folder.run_folder import RunFolder
from qcabench.loops import track
from qcabench.report.comparison_text import comparison_text, comparison_warnings, worsenings
from qcabench.report.notation import listed
from qcabench.report.tables import as_csv, without
from qcabench.result.run import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison:
    """Runs side by side and over time, from `compare`. It prints as its summary, and a notebook displays its page.

    Example:
        >>> import qcabench
        >>> for noise in ("1%", "3%"):
        ...     _ = qcabench.run(f"runs/{noise}", backend="gaussian", noise=noise, suite="quick")
        >>> comparison = qcabench.compare("runs/1%", "runs/3%")
        >>> [row["name"] for row in comparison.data["runs"]]
        ['1%', '3%']
    """

    def __init__(self, reports: dict[str, Result]) -> None:

        self._reports, self._data = reports, compare_reports(reports)
        self._data.warnings = comparison_warnings(reports)

    @property
    def data(self) -> dict[str, Any]:
        """The content of comparison.json: `runs`, `differences`, `histories`, `spreads`, `curves` and `warnings`."""
        return self._data.model_dump(mode="json")

    def html(self) -> str:
        """The comparison as a page.

        Returns:
            Its text, which needs no other file and no network.

        Example:
            >>> import qcabench
            >>> for noise in ("1%", "3%"):
            ...     _ = qcabench.run(f"runs/{noise}", backend="gaussian", noise=noise, suite="quick")
            >>> comparison = qcabench.compare("runs/1%", "runs/3%")
            >>> "3%" in comparison.html()
            True
        """
        from qcabench.report.comparison_page import comparison_page

        return comparison_page(self._data, self._reports)

    def figures(self) -> "dict[str, Figure]":
        """Draw the comparison's figures. Those of simulated or partial data say so.

        Returns:
            Matplotlib figures by name. That of experiments, "experiments", is a journal's page wide.

        Example:
            >>> import qcabench
            >>> for alpha in (0.3, 0.6):
            ...     _ = qcabench.run(f"runs/{alpha}", backend="gaussian", alpha=alpha, paulis=["Z3"], steps="0-4")
            >>> list(qcabench.compare("runs/0.3", "runs/0.6").figures())
            ['experiments']
        """
        from qcabench.report.comparison_page import comparison_sections

        sections = comparison_sections(self._data, self._reports)
        return {name: figure for section in sections for name, figure in section.panels.items()}

    def save(self, to: str | Path) -> list[Path]:
        """Write the comparison as a page, a table and JSON. Experiments add their curves, as a table and a PDF.

        Args:
            to: The folder to write in.

        Returns:
            The paths written.

        Raises:
            OSError: If the folder cannot be written.

        Example:
            >>> import qcabench
            >>> for noise in ("1%", "3%"):
            ...     _ = qcabench.run(f"runs/{noise}", backend="gaussian", noise=noise, suite="quick")
            >>> comparison = qcabench.compare("runs/1%", "runs/3%")
            >>> [path.name for path in comparison.save("compared")]
            ['comparison.html', 'comparison.csv', 'comparison.json']
        """
        from qcabench.report.plots import rendered

        data = self.data
        contents = {
            "comparison.html": self.html().encode(),
            "comparison.csv": as_csv(without(data["runs"], "best_chains")).encode(),
            "comparison.json": f"{self._data.model_dump_json(indent=1)}\n".encode(),
        }
        if data["curves"]:
            rows = [{"run": row["run"], "observable": row["observable"]} | row for row in data["curves"]]
            contents["experiments.csv"] = as_csv(rows).encode()
            contents["experiments.pdf"] = rendered(self.figures()["experiments"], "pdf")
        return save_files(to, contents)

    def __repr__(self) -> str:
        return comparison_text(self._data, self._reports)

    def _repr_html_(self) -> str:
        from qcabench.report.page import embedded

        return embedded(self.html())


def compare(*paths: str | os.PathLike[str], fail_if_worse: bool = False) -> "Comparison":
    """Set runs side by side, and follow each device through time.

    Args:
        *paths: Two or more run folders or `Run` objects, in any order. Each folder keeps its analysis for next time.
        fail_if_worse: Test whether the latest run of each device, or a coupler in it, got worse.

    Returns:
        The comparison. Its `save` writes its files.

    Raises:
        InputError: If there are fewer than two different runs, or one has no shots, or no device has two to test.
        AlertError: If it fails `fail_if_worse`.

    Example:
        >>> import qcabench
        >>> for noise in ("1%", "3%"):
        ...     _ = qcabench.run(f"runs/{noise}", backend="gaussian", noise=noise, suite="quick")
        >>> qcabench.compare("runs/1%", "runs/3%").data["differences"][0]["significant"]
        True
    """

    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(
            "Each argument must be a run or its folder. To give a list, write compare(*folders)."
        )
    folders = [RunFolder(path) for path in paths]
    if len({folder.path.resolve() for folder in folders}) < max(2, len(folders)):
        raise InputError("A comparison needs two or more different run folders. Give each once.")
    names = [folder.plan.settings.label or folder.path.resolve().name for folder in folders]
    unique = [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, start=1)]
    named = track(list(zip(unique, folders)), "Reading runs")
    comparison = Comparison({name: current_analysis(folder).result for name, folder in named})
    if fail_if_worse and not comparison._data.histories:
        raise InputError(
            "--fail-if-worse needs two benchmark runs of one device, and these have none. Add an earlier run."
        )
    if fail_if_worse and (found := worsenings(comparison._data)):
        raise AlertError(f"Failed --fail-if-worse: {listed(found, 4)}.", comparison)
    return comparison
