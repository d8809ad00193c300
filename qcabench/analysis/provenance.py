"""Where a run's shots came from, and what calibration they are to be compared with."""

from typing import Any

import numpy as np

from qcabench.analysis.records import AutomatonSummary, Chip, ListedFidelity, Provenance
from qcabench.model.noise import PauliNoise
from qcabench.runs.device import Device
from qcabench.runs.folder import RunFolder, expected_noise
from qcabench.runs.plan import Plan
from qcabench.runs.shots import Shots
from qcabench.version import VERSION

UNNAMED = "imported"


def automaton_summary(plan: Plan) -> AutomatonSummary:
    automaton = plan.automaton
    given = automaton.unitary
    return AutomatonSummary(
        boundary=automaton.boundary,
        rule=automaton.rule,
        free=automaton.free,
        alpha=None if given else automaton.alpha,
        beta=None if given else automaton.beta,
        sign=None if given else automaton.sign,
        unitary=[(entry.real, entry.imag) for entry in given] if given else None,
        cz_per_step=plan.cz_per_step,
    )


class Source:
    def __init__(self, folder: RunFolder, shots: dict[str, Shots], origins: list[dict[str, Any]]) -> None:
        self._folder, self._plan, self._origins = folder, folder.plan, origins
        self._files = sorted({origin["file"] for origin in origins if "file" in origin})
        # Imported shots owe nothing to a simulator that the plan happens to name.
        self._as_planned = not self._files or self._plan.engine == "ibm"
        self._averaged = not self._files and self._plan.engine in ("aer", "gaussian")
        self._in_blocks = all(each.twirled for each in shots.values())
        self.twirled = self._plan.settings.twirl if self._averaged else self._in_blocks
        self.simulated = any(origin.get("simulated") for origin in origins)
        named = sorted({origin["device"] for origin in origins if origin.get("device")})
        self.backend = ", ".join(named) or (self._as_planned and self._plan.backend) or UNNAMED
        self._device = folder.device if self._as_planned else None
        # A calibration that calls part of the chain dead predicts nothing for it.
        pairs = [
            frozenset((self._plan.layout[a], self._plan.layout[b])) for a, b in self._plan.automaton.bonds
        ]
        self._run_time = [
            d for d in folder.run_time_devices() if all(pair in d.live_couplers for pair in pairs)
        ]

    def calibration(self) -> PauliNoise | None:
        """The mean over the jobs of the calibration at run time, or else the one at planning."""
        if not self._as_planned:
            return None
        devices: list[Device | None] = [*self._run_time] or [self._device]
        found = [expected_noise(self._plan, device) for device in devices]
        noises = [noise for noise in found if noise]
        if not noises:
            return None
        return PauliNoise(
            np.mean([n.errors for n in noises], axis=0), np.mean([n.readout for n in noises], axis=0)
        )

    def listed_fidelity(self) -> ListedFidelity | None:
        device = self._run_time[-1] if self._run_time else self._device
        chains = (
            [chain for chain in device.listed_chains if 0 < (chain.layer_fidelity or 0) <= 1]
            if device
            else []
        )
        if not chains:
            return None
        chain = min(chains, key=lambda chain: abs(len(chain.qubits) - self._plan.qubits))
        fidelity = chain.layer_fidelity or 0.0
        return ListedFidelity(
            qubits=len(chain.qubits),
            layer_fidelity=fidelity,
            error_per_cz=1 - fidelity ** (1 / (len(chain.qubits) - 1)),
            shared_qubits=len(set(chain.qubits) & set(self._plan.layout)),
        )

    def chip(self) -> Chip | None:
        positions = (
            [qubit.position for qubit in self._device.qubits if qubit.position] if self._device else []
        )
        if not self._device or len(positions) < len(self._device.qubits):
            return None
        return Chip(
            positions=positions,
            couplers=sorted({(min(c.qubits), max(c.qubits)) for c in self._device.couplers}),
        )

    def provenance(self) -> Provenance:
        plan, jobs = self._plan, self._folder.ledger().jobs
        started, finished = (
            [origin[key] for origin in self._origins if origin.get(key)] for key in ("started", "finished")
        )
        usage = [job.qpu_seconds for job in jobs if job.qpu_seconds is not None]
        device = self._run_time[-1] if self._run_time else self._device
        noise = None
        if self._averaged:
            number = plan.settings.noise if isinstance(plan.settings.noise, float) else 0
            noise = device.name if device else f"depolarising, {number:g} per CZ" if number else "none"
            if plan.settings.readout_error is not None:
                noise += f", readout error {plan.settings.readout_error:g}"
        return Provenance(
            command=plan.command,
            suite=plan.settings.suite,
            seed=plan.settings.seed,
            twirl="none" if not self.twirled else "averaged" if self._averaged else "sampled",
            noise=noise,
            calibrated=device.calibrated if device else None,
            planned=plan.created,
            started=min(started, default=None),
            finished=max(finished, default=None),
            jobs=jobs,
            qpu_seconds=sum(usage) if usage else None,
            imported_files=self._files,
            planned_with=plan.versions,
            analysed_with=f"qcabench {VERSION}",
        )
