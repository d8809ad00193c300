"""Our two simulators, which imitate the noise that a plan names, and the choice between them."""

import math
from abc import abstractmethod
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

import numpy as np

from qcabench.backends import Backend, Destination, Spending
from qcabench.backends.ibm import find_device
from qcabench.backends.ibm.jobs import JobSplit, rep_delay
from qcabench.backends.queue.budget import total_seconds
from qcabench.device.calibration import Device
from qcabench.device.noise import relaxation_and_rest
from qcabench.device.sources import snapshot
from qcabench.errors import InputError
from qcabench.exact.sampler import samplable_circuit, sample
from qcabench.folder.batches import Batch, Origin, Shots
from qcabench.loops import in_order, track
from qcabench.model import Array
from qcabench.model.automaton import takes_general_template
from qcabench.model.noise import CROSSTALK, ELSEWHERE, NoiseModel
from qcabench.plans.plan import Chain, Plan, PlannedCircuit, Traits, expected_noise
from qcabench.plans.settings import Settings
from qcabench.storage import now

_SNAPSHOT_PREFIX = "fake_"
# Shots × steps × qubits that take under a second, so that an interruption is still prompt.
_SMALL = 2e7
# With no simulator named, Aer runs chains up to this wide. The standard suite takes about 10 s on 9, and 40 s on 10.
_AER_BY_DEFAULT_QUBITS = 9
_MAX_AER_SECONDS = 1800
_MAX_AER_QUBITS = 26
_MAX_DENSITY_QUBITS = 13
# Any suite takes seconds on this many.
_EASY_QUBITS = 8
# On two cores, a CZ with the rotations around it takes a fixed time, and some for each entry of the state.
_SECONDS_PER_ENTRY = 7e-9
_SECONDS_PER_CZ = 3e-6


class Simulator(Backend):
    """Samples one chain at a time. It stores each circuit's shots as they come, so an interrupted run keeps them."""

    traits = Traits(imitates_noise=True)
    delays_shots = True  # In its quote for the real device.
    has_relaxation: ClassVar[bool] = False
    """Whether it can play relaxation as it is with no twirl, which is not Pauli noise."""

    @classmethod
    def locate(cls, settings: Settings, given: Any) -> Destination:
        noise = settings.noise
        if (settings.backend or "").startswith(_SNAPSHOT_PREFIX):
            if noise not in (None, settings.backend):
                raise InputError(
                    f"{settings.backend} brings its own noise. Drop --noise, or use --backend aer or gaussian."
                )
            noise = settings.backend
        if settings.noise_run and not settings.twirl:
            raise InputError(
                "Measured noise is a Pauli model, which is what twirled circuits suffer. Drop --no-twirl."
            )
        if not isinstance(noise, str) or noise == "none" or settings.noise_run:
            return Destination(simulated=True)
        if noise.startswith(_SNAPSHOT_PREFIX):
            return Destination(snapshot(noise), simulated=True)
        return Destination(find_device(noise, settings.instance).device, simulated=True)

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        """Names the plan after the simulator, and gives the time that the real device would take."""
        seconds = None
        if device and device.rep_delay:
            rep_delay(plan, device)
            with suppress(InputError):  # The device's limits do not bind a simulator.
                seconds = total_seconds(JobSplit(plan, device).jobs())
        name = f"{device.name} on {cls.engine}" if device else cls.engine
        # Measured noise is that of twirled circuits.
        only_twirled = bool(device and (device.measured or not cls.has_relaxation))
        traits = cls.traits.model_copy(update={"only_twirled": only_twirled})
        return plan.model_copy(
            update={"engine": cls.engine, "traits": traits, "backend": name, "qpu_seconds": seconds}
        )

    def submit(self, spending: Spending) -> None:
        plan, settings = self.plan, self.plan.settings
        with self.folder.locked():
            missing = self.folder.missing()
            if missing:
                if settings.names_device:
                    self.folder.require_device()
                self.require_no_imports()
                if obstacle := self.obstacle(plan, self.folder.device):
                    raise InputError(obstacle)
            with closing(self._executed(missing)) as results:
                for circuit in track(missing, f"Running circuits on {plan.backend}"):
                    started, shots = now(), next(results)
                    origin = Origin(
                        circuit=circuit.id,
                        source=self.engine,
                        place=plan.place(circuit.id),
                        simulated=plan.simulated,
                        started=started,
                        finished=now(),
                    )
                    self.folder.add_batch(Batch(shots, origin))

    def _executed(self, circuits: list[PlannedCircuit]) -> Generator[Shots, None, None]:
        yield from map(self._seeded, circuits)

    def _seeded(self, circuit: PlannedCircuit) -> Shots:
        """A circuit's shots depend on its id and the seed, and not on what ran before it."""
        return self.execute(circuit, np.random.SeedSequence([self.plan.settings.seed, *circuit.id.encode()]))

    def execute(self, circuit: PlannedCircuit, seeds: np.random.SeedSequence) -> Shots:
        """Take the shots of `circuit`, with all randomness drawn from `seeds`."""
        mask, chains = circuit.flips(), self.plan.chains_of(circuit)
        raw = np.tile(mask, (circuit.shots, 1))
        *others, shared = seeds.spawn(len(chains))
        keys = np.random.default_rng(shared).integers(0, 2**64, circuit.shots, dtype=np.uint64)
        for chain, own_seeds in zip(chains, [seeds, *others]):
            bits = self.plan.bits_of(chain)
            raw[:, bits] = self.sample_chain(circuit, chain, mask[bits], own_seeds, keys)
        return Shots.plain(raw, mask)

    @abstractmethod
    def sample_chain(
        self, circuit: PlannedCircuit, chain: Chain, mask: Array, seeds: np.random.SeedSequence, keys: Array
    ) -> Array:
        """Shots × sites of `circuit` on `chain`, as they are read after the flips of `mask`, from `seeds`.

        The chains of a pass have the same random `keys`[shot], for the errors that they share.
        """


class GaussianBackend(Simulator):
    """Exact noisy shots of a free automaton, at any size."""

    engine = "gaussian"
    names = ("gaussian",)

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        return settings.backend in cls.names

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        widest = max(plan.chains, key=lambda chain: len(chain.layout))  # The sampler's limits are widths.
        for spec in {plan.spec(each, widest) for each in plan.circuits_of(widest)}:
            samplable_circuit(spec)
        if device and not plan.settings.twirl:
            raise InputError(
                "Untwirled relaxation is not Pauli noise, so the Gaussian simulator cannot imitate it exactly. "
                "Drop --no-twirl, or use --backend aer with up to 10 qubits."
            )
        return super().adopt(plan, device, given)

    def _executed(self, circuits: list[PlannedCircuit]) -> Generator[Shots, None, None]:
        # Many small circuits are shared among the cores. A large one shares out its own shots.
        small = all(circuit.shots * (1 + circuit.steps) * self.plan.qubits < _SMALL for circuit in circuits)
        yield from in_order(self._seeded, circuits) if small else map(self._seeded, circuits)

    @cached_property
    def _noises(self) -> dict[tuple[int, ...], NoiseModel]:
        return {
            tuple(chain.layout): expected_noise(self.plan, chain, self.folder.device)
            for chain in self.plan.chains
        }

    def sample_chain(
        self, circuit: PlannedCircuit, chain: Chain, mask: Array, seeds: np.random.SeedSequence, keys: Array
    ) -> Array:
        noise = self._noises[tuple(chain.layout)]
        spec = self.plan.spec(circuit, chain)
        return sample(spec, noise, circuit.shots, np.random.default_rng(seeds), mask, keys)


class AerBackend(Simulator):
    """Qiskit Aer, with a noise model of just the chain's qubits. Nothing is simulated wider than it has to be."""

    engine = "aer"
    names = ("aer", f"{_SNAPSHOT_PREFIX}NAME")
    has_relaxation = True

    @classmethod
    def claims(cls, settings: Settings, given: Any) -> bool:
        if settings.backend is None:
            return settings.noise is not None or settings.readout_error is not None
        return settings.backend == cls.engine or settings.backend.startswith(_SNAPSHOT_PREFIX)

    @classmethod
    def adopt(cls, plan: Plan, device: Device | None, given: Any) -> Plan:
        """Unless Aer was asked for by name, a plan that suits the Gaussian sampler better goes there."""
        named = plan.settings.backend == cls.engine
        wide = max(len(chain.layout) for chain in plan.chains) > _AER_BY_DEFAULT_QUBITS
        measured = device and device.measured  # That is Pauli noise, which gains nothing from Aer.
        obstacle = cls.obstacle(plan, device)
        samplable = plan.chains[0].automaton.free and (plan.settings.twirl or device is None)
        if not named and samplable and (wide or measured or obstacle):
            try:
                return GaussianBackend.adopt(plan, device, given)
            except InputError:
                if obstacle:
                    raise
        if obstacle and (named or device is None):
            raise InputError(obstacle)
        return super().adopt(plan, device, given)

    @classmethod
    def obstacle(cls, plan: Plan, device: Device | None) -> str | None:
        qubits = max(len(chain.layout) for chain in plan.chains)
        if qubits > _MAX_AER_QUBITS:
            cause = f"Aer stops at {_MAX_AER_QUBITS} qubits, not {qubits}"
        else:
            seconds = sum(min(_aer_seconds(plan, chain, device)) for chain in plan.chains)
            if seconds <= _MAX_AER_SECONDS:
                return None
            cause = (
                f"Aer would need about {seconds / 60:,.0f} minutes for this plan on {qubits} qubits, "
                f"and the limit is {_MAX_AER_SECONDS // 60}"
            )
        automaton, fewer = plan.chains[0].automaton, f"--qubits {_EASY_QUBITS}"
        if automaton.free:
            twirl = " without --no-twirl" if device and not plan.settings.twirl else ""
            return f"{cause}. Use --backend gaussian{twirl}, or {fewer}."
        if takes_general_template(automaton):
            fewer += ", or at this width with `--sign plus --template general` for --unitary, a free V of equal depth"
        return (
            f"{cause}. Rehearse in another folder with {fewer}. To run it, use a device, or "
            "`qcabench plan` and `export`."
        )

    def _is_twirled(self, circuit: PlannedCircuit) -> bool:
        """Whether it suffers the noise of twirled gates. Without a device, the other noise is the same."""
        return circuit.twirl == "full" or self.plan.traits.only_twirled or not self.folder.device

    @cached_property
    def _engines(self) -> dict[tuple[bool, tuple[int, ...]], tuple[NoiseModel, Any, Any]]:
        """For each chain, twirled or not: its noise, and the engines for one sub-layer and for both."""
        from qcabench.backends.aer import DensityMatrices, Trajectories  # Aer is slow to import.

        plan, device, engines = self.plan, self.folder.device, {}
        for chain, twirled in product(plan.chains, set(map(self._is_twirled, plan.circuits))):
            noise = expected_noise(plan, chain, device)
            # Aer runs one chain at a time, so each suffers its half of the crosstalk between them.
            noise = noise.with_halves((noise.channels.qubits == ELSEWHERE).any(axis=1))
            relaxation = np.zeros((len(noise.channels), 2, 2))
            if device and not twirled:  # Only a twirl makes Pauli noise of relaxation.
                beside = [each.couplers for each in plan.chains_beside(chain)]
                relaxation, rest = relaxation_and_rest(device, chain.automaton, chain.layout, False, beside)
                noise = replace(noise, rates=rest)
            specs = [
                plan.spec(each, chain)
                for each in plan.circuits_of(chain)
                if self._is_twirled(each) == twirled
            ]
            matrices = DensityMatrices(noise, relaxation, specs)
            by_shots, by_matrix = _aer_seconds(plan, chain, device)
            spanning = matrices if by_matrix < by_shots else Trajectories(noise, relaxation)
            engines[twirled, tuple(chain.layout)] = noise, matrices, spanning
        return engines

    def sample_chain(
        self, circuit: PlannedCircuit, chain: Chain, mask: Array, seeds: np.random.SeedSequence, keys: Array
    ) -> Array:
        noise, pairwise, spanning = self._engines[self._is_twirled(circuit), tuple(chain.layout)]
        spec = self.plan.spec(circuit, chain)
        if spec.sublayer is not None and noise.rates[noise.channels.kinds == CROSSTALK].any():
            # Crosstalk links the pairs of this Clifford circuit. It is Pauli noise, which our sampler has exactly.
            return sample(spec, noise, circuit.shots, np.random.default_rng(seeds), mask)
        engine = spanning if spec.sublayer is None else pairwise
        return np.asarray(engine.sample(spec, mask, circuit.shots, seeds))


def _aer_seconds(plan: Plan, chain: Chain, device: Device | None) -> tuple[float, float]:
    """Aer's rough time for `chain`, by state vector and by density matrix. Its own choice is often far the slower."""
    qubits, noisy = len(chain.layout), expected_noise(plan, chain, device).rates.any()
    shot_steps = 0
    evolutions: dict[tuple[str, bool, int], int] = {}
    for circuit in plan.circuits_of(chain):
        if circuit.sublayer is None:  # The others are simulated pair by pair, which takes next to no time.
            spec = plan.spec(circuit, chain)
            shot_steps += spec.total_steps * (circuit.shots if noisy else 1)
            # A density matrix serves every basis in which it is read, and but for an echo every depth on its way.
            key = spec.state, spec.folded, spec.steps if spec.echo else 0
            steps = replace(spec, folded=False).total_steps  # Folds are fused.
            evolutions[key] = max(evolutions.get(key, 0), steps)
    by_shots = shot_steps * chain.cz_per_step * (_SECONDS_PER_CZ + _SECONDS_PER_ENTRY * 2**qubits)
    if qubits > _MAX_DENSITY_QUBITS:
        return by_shots, math.inf
    gates = sum(evolutions.values()) * chain.cz_per_step
    return by_shots, gates * (_SECONDS_PER_CZ + _SECONDS_PER_ENTRY * 4**qubits)
