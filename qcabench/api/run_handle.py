"""`Run`: what a user can do with a run folder. What needs Qiskit is imported when it is used, as that is slow."""

import datetime
import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qcabench.analysis.stored import current_analysis
from qcabench.api.results import Report, check_limit, error_limit
from qcabench.backends import Backend, Spending
from qcabench.backends.registry import open_backend
from qcabench.errors import InputError, ServiceError
from qcabench.folder.batches import pooled_shots
from qcabench.folder.ledger import AWAITED
from qcabench.folder.run_folder import RunFolder
from qcabench.importing.intake import Label, import_shots
from qcabench.importing.outcomes import ReadOptions
from qcabench.model import Array

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qcabench.exchange.estimator import EstimatorPub

DAY = 86_400.0


class Run:
    """A run folder: one plan, with its jobs, shots and reports.

    It keeps nothing that is not in the folder, so another process can go on with the run at any time.

    Args:
        path: A folder that `plan` or `run` wrote.
        backend: Needed only to go on with a plan that was made for a Qiskit backend object.
        run_options: For that backend's `run`, beside those that the plan keeps.

    Raises:
        InputError: If the folder holds no plan, or one from a later release.

    Example:
        >>> import qcabench
        >>> run = qcabench.plan("runs/reopened", backend="gaussian", noise="1%", qubits=6, suite="quick")
        >>> qcabench.Run(run.path).status()["collected"]
        0
    """

    def __init__(
        self, path: str | Path, backend: Any = None, *, run_options: Mapping[str, Any] | None = None
    ) -> None:
        self._folder = RunFolder(path)
        self._given_backend = backend
        self._run_options = run_options
        self._plan = self._folder.plan

    @property
    def path(self) -> Path:
        """The folder."""
        return self._folder.path

    def submit(
        self,
        *,
        yes: bool = False,
        max_qpu_seconds: float | None = None,
        buy_again: bool = False,
        dry_run: bool = False,
    ) -> dict[str, Any]:
        """Send the circuits that lack shots and are not under way.

        A simulator, or another provider's backend, returns with the shots stored. IBM's jobs are left queued.

        Args:
            yes: Spend QPU time on an IBM device without asking. Other providers' backends never ask.
            max_qpu_seconds: A cap on the whole run, earlier jobs included. By default, 3 times the quote.
            buy_again: Pay again for the circuits of a finished job whose result cannot be read.
            dry_run: Only have IBM check and price the jobs, which is free, and wait for its answers. Nothing is stored.

        Returns:
            The same as `status`. A dry run adds `dry_run`, with each job's `id`, `state`, `detail`, `qpu_seconds`,
            `resource_units` and `quoted_seconds`.

        Raises:
            InputError: If the cost is not accepted or passes the cap or the quota, or the plan has no backend.
            ServiceError: If the service fails. Calling again sends only what is missing.

        Example:
            >>> import qcabench
            >>> run = qcabench.plan("runs/submitted", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> run.submit()["to_submit"]
            0
        """
        check_seconds("max-qpu-seconds", max_qpu_seconds)
        backend = self._backend()
        if dry_run:
            return self._status() | {"dry_run": backend.dry_run()}
        backend.submit(
            Spending(lambda quote: _approve(quote, yes or not backend.asks), max_qpu_seconds, buy_again)
        )
        return self._status()

    def status(self) -> dict[str, Any]:
        """How far the run has come, fresh from the service.

        Returns:
            The number of `circuits`, and how many are `collected`, `under_way` and `to_submit`. `jobs` has each job's
            `id`, `state`, times, `qpu_seconds` and `quoted_seconds`.

        Raises:
            ServiceError: If the service cannot be reached.

        Example:
            >>> import qcabench
            >>> status = qcabench.plan("runs/new", suite="quick").status()
            >>> status["to_submit"] == status["circuits"]
            True
        """
        self._backend().refresh()
        return self._status()

    def collect(self, *, wait: bool = False, timeout: float = DAY) -> dict[str, Any]:
        """Store the shots of the jobs that have finished.

        Args:
            wait: Poll until every job has ended.
            timeout: The longest such wait, in seconds.

        Returns:
            The same as `status`.

        Raises:
            ServiceError: If the service fails, or the wait runs out. The jobs go on.

        Example:
            >>> import qcabench
            >>> run = qcabench.plan("runs/collected", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> _ = run.submit()
            >>> run.collect(wait=True)["under_way"]
            0
        """
        check_seconds("timeout", timeout)
        self._backend().collect(timeout if wait else None)
        status = self._status()
        if wait and status["under_way"]:
            raise ServiceError(
                f"The wait ran out with {status['under_way']} circuits still under way. Their jobs go on, and "
                f"`qcabench collect {self.path}` fetches them later."
            )
        return status

    def cancel(self) -> dict[str, Any]:
        """Stop the jobs that have not finished. A later `submit` sends their circuits again.

        Returns:
            The same as `status`.

        Raises:
            ServiceError: If the service cannot be reached.

        Example:
            >>> import qcabench
            >>> run = qcabench.plan("runs/cancelled", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> run.cancel()["under_way"]
            0
        """
        self._backend().cancel()
        return self._status()

    def export(
        self, to: str | Path, format: str = "qasm2", *, twirls: int | None = None, barriers: bool = True
    ) -> list[Path]:
        """Write the circuits for another stack to run, with a manifest.json that lists them in running order.

        Args:
            to: The folder to write in.
            format: "qasm2", "qasm3", "braket" or "qpy".
            twirls: How many twirled copies to write of each circuit, or 0 for the plain circuits. The default is 4,
                or 0 for a plan with no twirl.
            barriers: Keep the barriers that stop a compiler from cancelling CZs.

        Returns:
            The paths of the circuits.

        Raises:
            InputError: If the format is unknown.
            OSError: If the folder cannot be written.

        Example:
            >>> import qcabench
            >>> paths = qcabench.plan("runs/exported", qubits=4, suite="quick").export("circuits")
            >>> sorted({path.suffix for path in paths})
            ['.qasm']
        """
        from qcabench.compile.export import export_circuits

        return export_circuits(
            self._plan, self._folder.device, Path(to).expanduser(), format, twirls, barriers
        )

    def import_shots(
        self,
        paths: Any,
        *,
        bit_order: str | None = None,
        keys: str | None = None,
        device: str | None = None,
        simulated: bool = False,
        replace: bool = False,
        add: bool = False,
        check: bool = True,
        rows: str | None = None,
        column: str | None = None,
        key: str | None = None,
        reorder: str | None = None,
        date: "str | datetime.date | None" = None,
    ) -> int:
        """Take the shots of exported circuits, from files or from memory. Either all are stored or none is.

        Args:
            paths: Files, or folders of them. Or a dictionary from each circuit's id to its counts, its `BitArray` or
                its array of shots × bits. Or Qiskit's results or jobs. A result belongs to the circuit whose id is its
                key, its circuit's name, or in its file's name. Results with no ids must all be there, in the
                manifest's order.
            bit_order: "left" or "right": where bit 0 is written, if not where the format has it.
            keys: "binary", "decimal" or "hex": how outcomes are written, if that is ambiguous.
            device: What the report calls the device.
            simulated: Mark the shots as simulated.
            replace: Set these circuits' earlier imports aside.
            add: Pool these shots with others that their circuits have. Without either, that is refused.
            check: Refuse shots whose bits seem reversed, out of order or given for the wrong circuits.
            rows: "counts" or "shots": what the rows of a table are, if that is ambiguous.
            column: The title of the column that holds the counts, if it is not a usual one.
            key: The part of a document, or the column of a table, that holds the shots, like `runs/*/c`.
            reorder: BIT:SITE for each bit that stands in another site's place, like "3:7,7:3".
            date: When the shots were taken, like "2026-03-14T09:30" in UTC. By default the time that the files give,
                or else that of the import.

        Returns:
            The number of new shots. Results that the run holds already are skipped.

        Raises:
            InputError: If a file cannot be read, could be read in two ways, or does not match the plan.

        Example:
            >>> import qcabench
            >>> run = qcabench.plan("runs/imported", qubits=4, state="0100", steps=[2])
            >>> name, circuit = next(iter(run.circuits().items()))
            >>> counts = qcabench.simulator(qubits=4, seed=0).run(circuit, shots=100).result().get_counts()
            >>> run.import_shots({name: counts}, simulated=True)
            100
        """
        options = ReadOptions(self._plan.qubits, keys, bit_order, rows, column, key)
        return import_shots(
            self._folder, paths, options, Label(device, simulated), replace, add, check, reorder, date
        )

    def pubs(self) -> "list[EstimatorPub]":
        """An experiment as the PUBs of a Qiskit Estimator, in the gates and on the qubits of the plan's backend.

        Returns:
            A pair (circuit, observables) for each depth, in rising order. The circuit has no measurements. The
            observables are `SparsePauliOp`, in the order given, with the layout applied.

        Raises:
            InputError: If the plan is not an experiment.

        Example:
            >>> import qcabench
            >>> run = qcabench.plan("runs/pubs", qubits=3, paulis=["Z0", "X1 X2"], steps=[1, 2])
            >>> [each.paulis[0].to_label() for each in run.pubs()[0].observables]
            ['IIZ', 'XXI']
        """
        from qcabench.exchange.estimator import estimator_pubs

        return estimator_pubs(self._plan, self._folder.device, self._given_backend)

    def import_estimates(self, result: Any, label: str, *, simulated: bool = False) -> int:
        """Store an Estimator's answers to `pubs`, for the report to check against the exact values.

        Args:
            result: A `PrimitiveResult`, its job, or the path of one that was saved. Or for each PUB its values, or
                a tuple (values, standard errors).
            label: What the report calls them. Earlier values with this label are moved to `replaced`.
            simulated: Mark them as simulated, though the plan's backend is no simulator.

        Returns:
            The number of values.

        Raises:
            InputError: If they do not match the PUBs, or one is not a real number.

        Example:
            >>> import qcabench
            >>> from qiskit.primitives import StatevectorEstimator
            >>> run = qcabench.plan("runs/estimated", qubits=3, paulis=["Z0", "X1 X2"], steps=[1, 2])
            >>> run.import_estimates(StatevectorEstimator().run(run.pubs()), "ideal", simulated=True)
            4
        """
        from qcabench.exchange.estimator import import_estimates

        return import_estimates(self._folder, result, label, simulated)

    def layers(self, *, boxed: bool = False) -> Any:
        """The layers of two-qubit gates that the plan runs, for another tool to learn their noise.

        Args:
            boxed: Give them as IBM's `NoiseLearnerV3.run` takes them: a list of boxes that are marked to be twirled.

        Returns:
            For each layer's gates, as ascending pairs of the device's qubits, a circuit of the device's own gates.

        Example:
            >>> import qcabench
            >>> list(qcabench.plan("runs/layers", qubits=4).layers())
            [((0, 1), (2, 3)), ((1, 2),)]
        """
        from qcabench.exchange.noise_export import layer_circuits, twirled_box

        circuits = layer_circuits(self._plan, self._folder.device)
        return list(map(twirled_box, circuits.values())) if boxed else circuits

    def import_noise_model(self, maps: Any, label: str) -> int:
        """Store another tool's model of the noise of `layers`, for the report to test on the automaton's shots.

        Args:
            maps: A dictionary like that of `Report.noise_maps`. Or a result of IBM's `NoiseLearner` or
                `NoiseLearnerV3`, its job, or the path of one that was saved as JSON.
            label: What the report calls it. An earlier model with this label is moved to `replaced`.

        Returns:
            The number of its layers.

        Raises:
            InputError: If it is for other layers or qubits, or the plan has no circuits to test it on.

        Example:
            >>> import qcabench
            >>> report = qcabench.run("runs/judged", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> halved = {gates: noise.scale_rates(0.5) for gates, noise in report.noise_maps().items()}
            >>> qcabench.Run("runs/judged").import_noise_model(halved, "half")
            2
            >>> round(qcabench.Run("runs/judged").report().data["noise_models"][0]["running_over_model"]["value"])
            2
        """
        from qcabench.exchange.noise_import import import_noise_model

        return import_noise_model(self._folder, maps, label)

    def circuits(self) -> "dict[str, QuantumCircuit]":
        """The compiled circuits, with their masks and before any twirl.

        Returns:
            A `QuantumCircuit` for each id, in the order in which they run. Bit i is the i-th qubit of the layout.

        Example:
            >>> import qcabench
            >>> run = qcabench.plan("runs/circuits", qubits=4, state="0100", steps=[2])
            >>> sorted({circuit.count_ops().get("cz", 0) for circuit in run.circuits().values()})  # 36 is folded.
            [0, 12, 36]
        """
        from qcabench.compile.export import planned_circuits

        plain = [(circuit, None) for circuit in self._plan.circuits]
        return {built.name: built for built in planned_circuits(self._plan, self._folder.device, plain)}

    def shots(self) -> dict[str, Array]:
        """The stored shots, with masks and twirls undone.

        Returns:
            For the id of each circuit that has any, an array of 0 and 1 that is shots × sites, with site 0 first.

        Example:
            >>> import qcabench
            >>> run = qcabench.plan("runs/shots", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> _ = run.submit()
            >>> next(iter(run.shots().values())).shape
            (128, 6)
        """
        return {name: pooled_shots(batches).bits() for name, batches in self._folder.batches().items()}

    def report(self, *, fail_above: float | str | None = None) -> "Report":
        """Write report.json, report.html and methods.txt in the folder, and renew any tables and figures there.

        Args:
            fail_above: A limit on the error per CZ, like 0.005 or "0.5%". A run with no score fails it, and so does a
                partial one. A poor fit is judged by the upper end of its interval.

        Returns:
            The report. If some circuits have no shots yet, it is marked partial.

        Raises:
            InputError: If there is nothing to analyse, or a file of the folder is damaged.
            AlertError: If it fails `fail_above`.

        Example:
            >>> import qcabench
            >>> run = qcabench.plan("runs/demo", backend="gaussian", noise="1%", qubits=6, suite="quick")
            >>> _ = run.submit()
            >>> run.report().verdict
            'good'
        """
        limit = error_limit(fail_above)
        report = Report(current_analysis(self._folder))
        report._write(self.path)
        check_limit(report, limit)
        return report

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        plan = self._plan
        shots = [circuit.shots for circuit in plan.circuits]
        each = f"{min(shots):,}" + (f" to {max(shots):,}" if min(shots) < max(shots) else "")
        lines = [
            f"Plan in {self.path}: {len(shots)} circuits, {each} shots each ({sum(shots):,} in all), "
            f"{plan.qubits} qubits",
            f"Backend: {plan.backend or 'none; the circuits are for export'}{', simulated' if plan.simulated else ''}",
        ]
        if len(plan.chains) > 1:
            couplers = {frozenset(pair) for chain in plan.chains for pair in chain.couplers}
            passes = f"{len(plan.passes)} pass{'es' if len(plan.passes) > 1 else ''}"
            lines.append(f"Couplers: {len(couplers):,}, in {passes} and {len(plan.chains)} chains")
        elif self._folder.device or plan.layout != list(range(plan.qubits)):
            lines.append(f"Layout: {','.join(map(str, plan.layout))}")
        if plan.qpu_seconds:
            lines.append(
                f"QPU seconds: about {plan.qpu_seconds:.0f}{' on the real device; none here' if plan.simulated else ''}"
            )
        else:
            lines.append(
                f"QPU seconds: {'none' if plan.simulated else 'unknown without the timings of a device'}"
            )
        return "\n".join([*lines, *filter(None, [plan.note])])

    def _status(self) -> dict[str, Any]:
        ledger, owed = self._folder.ledger(), set(self._folder.owed())
        missing = {each.circuit for each in owed}
        unsent = {each.circuit for each in owed - ledger.portions(AWAITED)}
        return {
            "circuits": len(self._plan.circuits),
            "collected": len(self._plan.circuits) - len(missing),
            "under_way": len(missing - unsent),
            "to_submit": len(unsent),
            "jobs": [
                job.model_dump() | {"quoted_seconds": request.estimated_seconds}
                for request in ledger.requests
                for job in request.jobs
            ],
        }

    def _backend(self) -> Backend:
        return open_backend(self._folder, self._given_backend, self._run_options)


def check_seconds(name: str, seconds: float | None) -> None:
    """Refuse the argument of this `name` if its `seconds` are negative or not finite."""
    if seconds is not None and not 0 <= seconds < math.inf:
        raise InputError(f"{name} is {seconds}. Give a number of seconds, 0 or more.")


def _approve(quote: str, yes: bool) -> None:
    print(quote, file=sys.stderr)
    if yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise InputError(
            "Nothing was sent, as there is no terminal to ask on. To accept this cost, give --yes."
        )
    print("Spend it? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise InputError("Nothing was sent. Run the command again to be asked again.")
