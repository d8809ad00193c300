"""Stage 1 of the score: the shape of the noise, from frozen circuits.

Every one-site and neighbouring two-site Pauli decays as exp(−A θ), where θ holds 15 Pauli rates per bond
and −ln of each qubit's readout contrast. Some combinations of rates cannot be seen; the fit takes the
solution of least norm. Means are fitted, not their logarithms, so those with no signal left do no harm.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from qcabench.analysis.observations import Observer, Sample, binomial_weights
from qcabench.analysis.residuals import Residuals
from qcabench.analysis.statistics import REPLICATES, Measured
from qcabench.exact.noisy import half_step_exposure
from qcabench.model import paulis
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.noise import DECAY_PER_RATE
from qcabench.runs.suites import FROZEN_BASES

# A prior this wide only settles what the shots cannot.
_RATE_PRIOR, _READOUT_PRIOR = 0.1, 3.0
_ITERATIONS = 80
_NO_CONTRAST = 30.0


@dataclass(frozen=True, eq=False)
class FrozenFit:
    rates: Measured
    """Bonds × 15."""
    readout: Measured
    """−ln of each site's contrast."""
    residuals: Residuals
    silent_sites: list[int]
    """Sites that read well at t = 0, and have no signal left at the next depth."""
    lost_sites: list[int]
    """Those, and the sites that cannot be read. Their bonds' errors are not measured."""


class FrozenDesign:
    """What the frozen circuits of an automaton can see."""

    def __init__(self, automaton: Automaton) -> None:
        self.automaton, qubits = automaton, automaton.qubits
        bonds = np.array(automaton.bonds)
        self.sites = np.vstack([np.column_stack([np.arange(qubits), np.full(qubits, qubits)]), bonds])
        support = np.zeros((len(self.sites), qubits + 1), dtype=np.uint8)
        support[np.arange(len(self.sites))[:, None], self.sites] = 1
        self._support = support[:, :-1]
        decay = sparse.kron(sparse.eye_array(len(bonds)), DECAY_PER_RATE, format="csr")
        self._per_step = {}
        for pattern in FROZEN_BASES:
            basis = paulis.repeat(pattern, qubits)
            codes = self._support * paulis.encode(basis)
            halfway = paulis.through_cz(codes, bonds)
            exposure = half_step_exposure(codes, automaton) + half_step_exposure(halfway, automaton)
            self._per_step[basis] = exposure @ decay
        visible = sparse.vstack(list(self._per_step.values()))
        self._gram = (visible.T @ visible).tocsc()
        self._solver = splu(self._gram + 1e-6 * sparse.eye_array(15 * len(bonds), format="csc"))

    def matrix(self, samples: Sequence[Sample]) -> sparse.csr_array:
        readout = sparse.csr_array(self._support.astype(float))
        rows = [sparse.hstack([s.spec.steps * self._per_step[s.spec.basis], readout]) for s in samples]
        return sparse.csr_array(sparse.vstack(rows))

    def visible(self, rates: Array) -> Array:
        """The least-norm rates that look the same as these, for […, bonds, 15]."""
        flat = rates.reshape(-1, self._gram.shape[0]).T
        return np.asarray(self._solver.solve(self._gram @ flat).T.reshape(rates.shape))

    def hidden(self, scale: Array, draws: int, rng: np.random.Generator) -> Array:
        """Random changes of the rates, of about this size, that no frozen circuit would show."""
        changes = rng.normal(size=(draws, *scale.shape)) * scale
        return np.asarray(changes - self.visible(changes))


def fit_frozen(design: FrozenDesign, samples: Sequence[Sample], observer: Observer) -> FrozenFit:
    qubits, bonds = design.automaton.qubits, len(design.automaton.bonds)
    seen, shots = observer.measure_all(samples, [design.sites] * len(samples))
    silent = _silent_sites(samples, seen, qubits, observer)
    used = np.flatnonzero(np.tile(observer.can_read(design.sites), len(samples)))
    seen, shots = Measured(seen.value[used], seen.noise[:, used]), shots[used]
    matrix, size = design.matrix(samples)[used], 15 * bonds
    ridge = np.repeat([_RATE_PRIOR**-2, _READOUT_PRIOR**-2], [size, qubits])

    def normal_equations(weights: Array) -> SuperLU:
        return splu((matrix.T @ matrix.multiply(weights[:, None]) + sparse.diags_array(ridge)).tocsc())

    def model(theta: Array) -> Array:
        return np.asarray(np.exp(np.clip(-(matrix @ theta), -60, 1)))

    clear = np.maximum(seen.value, 1 / np.sqrt(shots))
    weights = clear**2 * binomial_weights(clear, shots)
    theta = normal_equations(weights).solve(matrix.T @ (weights * -np.log(clear)))
    for _ in range(_ITERATIONS):
        # Rates that the shots do not settle are drawn to the chain's mean, not to zero.
        centre = np.repeat([theta[:size].mean(), 0.0], [size, qubits])
        means = model(theta)
        weights = binomial_weights(means, shots)
        solver = normal_equations(weights * means**2)
        gradient = matrix.T @ (weights * means * (means - seen.value)) + ridge * (centre - theta)
        step = solver.solve(gradient)
        if step @ gradient < 1e-7:
            break
        trials = [theta + step * share for share in (0, 1, 0.5, 0.25, 0.05)]
        losses = [weights @ (model(t) - seen.value) ** 2 + ridge @ (t - centre) ** 2 for t in trials]
        theta = trials[1 + int(np.argmin(losses[1:]))]

    noise = solver.solve(matrix.T @ (-(weights * means)[:, None] * seen.noise.T))
    steps = np.repeat([sample.spec.steps for sample in samples], len(design.sites))
    residuals = Residuals.of(
        seen.value - means,
        seen.noise + (matrix @ noise).T * means,
        weights,
        steps[used],
        np.tile(design.sites[:, 0], len(samples))[used],
    )
    # Where circuits or signal are missing, the interval allows for all the error being of one unseen type.
    guesses = np.random.default_rng(0).normal(0, 15 / 2 * abs(centre[0]), (REPLICATES, 1, 15))
    unseen = design.visible(np.repeat(guesses, bonds, axis=1)).reshape(REPLICATES, size)
    noise += solver.solve((ridge * np.pad(unseen, [(0, 0), (0, qubits)])).T)
    return FrozenFit(
        Measured(theta[:size].reshape(bonds, 15), noise[:size].T.reshape(REPLICATES, bonds, 15)),
        Measured(np.where(observer.unreadable, _NO_CONTRAST, theta[size:]), noise[size:].T),
        residuals,
        silent,
        sorted({*silent, *np.flatnonzero(observer.unreadable).tolist()}),
    )


def _silent_sites(samples: Sequence[Sample], seen: Measured, qubits: int, observer: Observer) -> list[int]:
    depths = np.array([sample.spec.steps for sample in samples])
    chosen = depths == depths[depths > 0].min()
    shots = sum(len(sample) for sample, shallow in zip(samples, chosen) if shallow)
    signal = seen.value.reshape(len(samples), -1)[chosen, :qubits].mean(axis=0)
    floor = 4 / np.sqrt(shots)
    return [int(site) for site in np.flatnonzero((signal < floor) & (observer.contrast.value > 2 * floor))]
