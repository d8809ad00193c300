"""Where a run's shots came from, and what calibration they are to be compared with."""

from typing import NamedTuple

import numpy as np

from qcabench import __version__
from qcabench.device.calibration import Device
from qcabench.errors import InputError
from qcabench.folder.run_folder import EstimatorResult, ImportedModel, RunFolder
from qcabench.model import Array
from qcabench.model.noise import GATE, Channels, NoiseModel, channel_errors
from qcabench.model.paulis import short_pattern
from qcabench.plans.plan import Chain, expected_noise, unmeasured_couplers
from qcabench.result.rows import Caveat
from qcabench.result.run import UNNAMED, AutomatonSummary, Chip, ListedFidelity, Provenance

ANALYSED_WITH = f"qcabench {__version__}"


def automaton_summary(chain: Chain) -> AutomatonSummary:
    automaton = chain.automaton
    given = automaton.unitary
    return AutomatonSummary(
        boundary=automaton.boundary,
        rule=automaton.rule,
        free=automaton.free,
        alpha=None if given else automaton.alpha,
        beta=None if given else automaton.beta,
        sign=None if given else automaton.sign,
        unitary=[(entry.real, entry.imag) for entry in given] if given else None,
        template=automaton.template,
        cz_per_step=chain.cz_per_step,
    )


class Calibration(NamedTuple):
    """The expected noise on the channels of a run's chains, end to end."""

    rates: Array
    errors: Array
    """NaN where the device lists none."""
    complete: Array
    """Whether the errors of a channel's gate and of all its pulses are listed, so that it can be held against them."""
    readout: list[float] | None
    """Along the plan's layout."""
    caveats: list[Caveat]


class Source:
    """The shots and Estimator values of the run in `folder`, whose digest just before was `inputs`.

    Attributes:
        batches: By the ids of their circuits.
        missing: The circuits that lack shots. A run that only checks an Estimator lacks none.
        backend: The name to show.
        simulated: Whether any shot is.
        twirled: Whether the gates were twirled, or a simulator stood in for that.
        device: The latest calibration that applies to the shots, if any does.
        planned_device: The calibration from which the layout was chosen, if the shots are of that device.
    """

    def __init__(self, folder: RunFolder, inputs: str) -> None:
        self.plan = plan = folder.plan
        self.batches, self.estimator_results = folder.batches(), folder.labelled(EstimatorResult)
        self.noise_models = folder.labelled(ImportedModel)
        batches, results = [batch for each in self.batches.values() for batch in each], self.estimator_results
        if not (batches or results):
            raise InputError(
                f"{folder.path} holds no shots yet. Use `qcabench collect` once it is submitted, or `import`."
            )
        self.missing = [circuit.id for circuit in folder.missing()] if batches else []
        self._folder, self._inputs = folder, inputs
        self._origins = [batch.origin for batch in batches]
        self._files = sorted({origin.file for origin in self._origins if origin.file})
        # Imported shots owe nothing to a simulator that the plan happens to name.
        self._as_planned = not self._files or plan.traits.downloads
        self._imitated = bool(batches) and not self._files and plan.traits.imitates_noise

        self.twirled = plan.settings.twirl if self._imitated else {b.shots.twirled for b in batches} == {True}
        self.simulated = any(o.simulated for o in self._origins) or any(r.simulated for r in results)
        named = sorted({origin.device for origin in self._origins if origin.device})
        self.backend = ", ".join(named) or (self._as_planned and plan.backend) or UNNAMED

        # A calibration that calls part of a chain dead predicts nothing for it.
        used = {frozenset(pair) for chain in plan.chains for pair in chain.couplers}
        at_run_time = [device for device in folder.run_time_devices() if used <= device.live_couplers.keys()]
        self._devices: list[Device | None] = [*at_run_time] or [folder.device if self._as_planned else None]
        self.device = self._devices[-1]
        self.planned_device = folder.device if self._as_planned else None
        self._lost = self._as_planned and plan.settings.names_device and self.device is None

    def calibration(self) -> Calibration:
        """The mean over the jobs of the calibration at run time, or else the one at planning."""
        plan, device = self.plan, self.device
        known = self._as_planned and (device is not None or (plan.traits.imitates_noise and not self._lost))
        readout: dict[int, float] = {}
        rates, errors, gates, pulses = [], [], [], []
        for chain in plan.chains:
            noises = [expected_noise(plan, chain, each) for each in self._devices]
            own = Channels.of_chain(chain.automaton)
            halved = [noise.with_halves(np.arange(len(noise.rates)) >= len(own)) for noise in noises]
            rates.append(np.mean([noise.rates[: len(own)] for noise in halved], axis=0))
            errors.append(channel_errors(own.marginals(rates[-1])))
            readout |= dict(
                zip(chain.layout, np.mean([noise.readout for noise in noises], axis=(0, 2)).tolist())
            )
            listed = np.array(
                [not device or device.qubits[qubit].sx_error_known for qubit in chain.layout] + [True]
            )
            pulses.append(listed[own.qubits].all(axis=1))
            gates.append(np.array(pulses[-1]))  # An idle qubit has only its pulses.
            couplers = device.chain_couplers(chain.automaton, chain.layout) if device else []
            gates[-1][: len(couplers)] = [coupler.error_known for coupler in couplers]
        has_gate, has_pulses = np.concatenate(gates) & known, np.concatenate(pulses)
        kinds = np.concatenate([Channels.of_chain(chain.automaton).kinds for chain in plan.chains])
        gaps, unmeasured = [], unmeasured_couplers(plan, device)
        if not has_gate[kinds == GATE].all():
            gaps.append(Caveat(code="unlisted_gates"))
        if not has_pulses.all():
            gaps.append(Caveat(code="unlisted_pulses"))
        if unmeasured:
            gaps.append(Caveat(code="not_measured", numbers=[unmeasured]))
        read = known and all(not device or device.qubits[qubit].readout_known for qubit in plan.layout)
        if not has_gate[kinds == GATE].any():
            gaps = [Caveat(code="calibration_lost")] if self._lost else []
        return Calibration(
            rates=np.vstack(rates),
            errors=np.where(has_gate, np.concatenate(errors), np.nan),
            complete=has_gate & has_pulses,
            readout=[readout[qubit] for qubit in plan.layout] if read else None,
            caveats=gaps,
        )

    def expected_noise(self, calibration: Calibration) -> NoiseModel | None:
        """That of this `calibration` on the plan's one chain, if all of it is known, and is Pauli noise."""
        if self.device and self.device.measured:
            return expected_noise(self.plan, self.plan.chains[0], self.device)
        channels = Channels.of_chain(self.plan.chains[0].automaton)
        is_pauli = self.twirled or not self.device
        if calibration.readout is None or np.isnan(calibration.errors).any() or not is_pauli:
            return None
        return NoiseModel(channels, calibration.rates, np.column_stack([calibration.readout] * 2))

    def dead_qubits(self) -> list[int]:
        qubits = self.planned_device.qubits if self.planned_device else []
        return [number for number, qubit in enumerate(qubits) if not qubit.live]

    def listed_fidelity(self) -> ListedFidelity | None:
        plan = self.plan
        listed = self.device.listed_chains if self.device else []
        chains = [chain for chain in listed if 0 < (chain.layer_fidelity or 0) <= 1]
        if not chains:
            return None
        chain = min(chains, key=lambda chain: abs(len(chain.qubits) - plan.qubits))
        fidelity = chain.layer_fidelity or 0.0
        return ListedFidelity(
            qubits=len(chain.qubits),
            layer_fidelity=fidelity,
            error_per_cz=1 - fidelity ** (1 / (len(chain.qubits) - 1)),
            shared_qubits=len(set(chain.qubits) & set(plan.layout)),
        )

    def chip(self) -> Chip | None:
        device = self.planned_device
        if not device or not all(qubit.position for qubit in device.qubits):
            return None
        return Chip(
            positions=[qubit.position for qubit in device.qubits if qubit.position],
            couplers=sorted({(min(c.qubits), max(c.qubits)) for c in device.couplers}),
        )

    def provenance(self) -> Provenance:
        plan, jobs = self.plan, self._folder.ledger().jobs
        usage = [job.qpu_seconds for job in jobs if job.qpu_seconds is not None]
        imitated = self._device_name or "depolarising noise"
        return Provenance(
            command=plan.command,
            suite=plan.settings.suite,
            seed=plan.settings.seed,
            twirl="none" if not self.twirled else "averaged" if self._imitated else "sampled",
            dynamical_decoupling=plan.settings.dynamical_decoupling,
            state=short_pattern(plan.experiment.state) if plan.experiment else None,
            folded=bool(plan.experiment and plan.experiment.folds),
            noise=self._imitated_noise() if self._imitated else None,
            device=imitated if self._imitated else self.backend,
            calibrated=self.device.calibrated if self.device else None,
            planned=plan.created,
            started=min((origin.started for origin in self._origins if origin.started), default=None),
            finished=max((origin.finished for origin in self._origins if origin.finished), default=None),
            imported=min((origin.imported for origin in self._origins if origin.imported), default=None),
            exclude=plan.settings.exclude or [],
            device_qubits=len(self.planned_device.qubits) if self.planned_device else None,
            fixed_pulses=bool(
                plan.traits.native_gates and self.device and self.device.pulses_per_rotation == 2
            ),
            jobs=jobs,
            qpu_seconds=sum(usage) if usage else None,
            imported_files=self._files,
            planned_with=plan.versions,
            analysed_with=ANALYSED_WITH,
            deepest=max((c.steps for c in plan.circuits if c.kind not in ("frozen", "phase")), default=0),
            inputs=self._inputs,
        )

    @property
    def _device_name(self) -> str | None:
        if self._lost:
            return str(self.plan.settings.noise or self.plan.settings.backend)
        return self.device.name if self.device else None

    def _imitated_noise(self) -> str:
        settings = self.plan.settings
        error = settings.noise if isinstance(settings.noise, float) else 0
        noise = self._device_name or (f"depolarising, {error:g} per CZ" if error else "none")
        if settings.readout_error is not None:
            noise += f", readout error {settings.readout_error:g}"
        return noise
