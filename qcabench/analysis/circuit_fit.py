"""The score of circuits that were made and run elsewhere: the signal of each, and an error for each coupler.

The strings are Z on each measured qubit and ZZ on each coupler, of whichever kind `exact.strings` can solve. With their
measured means y and exact values v, a circuit's *signal* is Σ y v / Σ v². That needs no noise model.

Such a ZZ feels three couplers almost alike, so a pattern of rates that repeats every three hardly shows. Where they can
be solved, as on up to 12 qubits, the fit therefore also takes the ZZ of qubits that are two or three apart.

The fit puts depolarising noise after every two-qubit gate, with a rate λ for each coupler: a string that acts there is
multiplied by e^(−λ). Each qubit reads a·z + b for its spin z, with the contrast a = e^(−ℓ) and the offset b. So

    m_i = a_i v_i(λ) + b_i,        m_ij = a_i a_j v_ij(λ) + b_i y_j + b_j y_i − b_i b_j.

One kind of circuit cannot tell one mix of errors from another, so 15/16 (1 − e^(−λ)) is only the *equivalent
depolarising error*. Pure dephasing or bit flips read about half of their true size in QAOA on a chain.

No λ is negative. Each has a prior about their median, as wide as the larger of that and itself. So it scales with the
device, vanishes with the noise, and moves a coupler only where the shots hardly know it. Errors of untwirled hardware
are not Pauli errors, and shot noise then understates a rate's error. So its variance is the larger of two: the shots',
with the correlations of their strings and times the reduced χ², and that from the scatter between the circuits.

One circuit of the automaton also gets its walls, its populations and its cross-entropy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
import scipy  # Its `optimize` is slow to import, and is loaded only when it is used.
from scipy import linalg

from qcabench.analysis.conservation import population_rows, postselection_row
from qcabench.analysis.least_squares import binomial_weights
from qcabench.analysis.outcomes import xeb_row
from qcabench.analysis.readout import plain_spins, string_means
from qcabench.analysis.statistics import (
    REPLICATES,
    UNSEEN_ERRORS_PER_SIGMA,
    UNSEEN_SHOTS_PER_SIGMA,
    Sample,
    interval,
    intervals,
    mapped,
)
from qcabench.errors import InputError
from qcabench.exact.predict import IN_PASSING
from qcabench.exact.strings import MAX_STRINGS, Rotations, Strings, TooManyStringsError
from qcabench.folder.batches import Shots
from qcabench.importing.guard import Claim, check_claims, contradicts, signatures, site_signature
from qcabench.loops import in_parallel, spans, track
from qcabench.model import Array, paulis
from qcabench.model.automaton import CircuitSpec
from qcabench.result.circuits import CircuitRow, CircuitsFit, CouplerError, QubitReadout, ScoreData, StringRow

# A string is a tuple of the qubits that it has a Z on.
Sites = tuple[int, ...]
# Pairs of fermions make up to 4L² strings, on a ring. Past a little more, a kind of string is given up. Any circuit on
# six qubits stays under the second number, as do the 10,626 products of four fermions on twelve.
_STRINGS_PER_QUBIT_SQUARED, _LEAST_LIMIT = 5, 12_000
_FURTHER = "further"
# The slopes take a number for each string and coupler. This many are 1 GB.
_MOST_SLOPES = 125_000_000
# An exact value under this is zero by symmetry, and says nothing of the noise.
_ZERO = 1e-9
# The least value of λ, ℓ and b, and the width of the first priors, about zero. They only settle what no circuit shows.
_LEAST, _WIDTHS = (0.0, -0.2, -0.5), (0.5, 1.0, 0.05)
# The prior on λ is found anew this often in each round. It is never narrower than a hundredth of the best gates' error.
_PRIOR_ROUNDS, _NARROWEST = 6, 1e-5
# Readout is told from gates only if some circuit has at most this share of the gates of another.
_DEPTH_RATIO = 0.75
# The fit stops once a round lowers χ² by less than 1, and this share of it.
_SETTLED_SHARE, _MAX_ROUNDS = 2e-3, 30
# The slopes of deep circuits take most of the time, so the fit starts without those past this share of the most gates.
_SHALLOW = 0.25
# A signal, a misfit or a reversal counts from this many standard errors.
_SURE_SIGMAS = 4
_DEPOLARISING = 15 / 16


@dataclass(frozen=True, eq=False)
class Observed:
    """One circuit's strings, with what they should be and what they were."""

    name: str
    rotations: Rotations
    solved: list[Strings]
    sites: list[Sites]
    """Those of all of `solved`, end to end."""
    kept: Array
    """Which of them are not zero by symmetry. The arrays below have only those."""
    short: Array
    """Which of those count in the signal."""
    exact: Array
    measured: Array
    covariance: Array
    """That of `measured`, from the shots."""
    spins: Array
    """The mean ±1 of each qubit, or 0 if it was not read."""
    shots: int

    @property
    def strings(self) -> list[Sites]:
        return [self.sites[number] for number in np.flatnonzero(self.kept)]

    @property
    def _weights(self) -> Array:
        return np.asarray(self.short * self.exact / np.sum(self.short * self.exact**2))

    def signal(self, means: Array) -> float:
        return float(means @ self._weights)

    @property
    def signal_sigma(self) -> float:
        variance = self._weights @ self.covariance @ self._weights
        return float(np.hypot(np.sqrt(max(variance, 0)), UNSEEN_SHOTS_PER_SIGMA / self.shots))


def short_strings(rotations: Rotations) -> dict[str, list[Sites]]:
    """The kinds of string that are tried, on the qubits that the circuit of `rotations` measures."""
    read = sorted(set(rotations.measured.values()))
    pairs = sorted({(min(on), max(on)) for _, *on in rotations.gates if set(on) <= set(read)})
    pairs = pairs or list(pairwise(read))
    further = sorted({*zip(read, read[2:]), *zip(read, read[3:])} - set(pairs))
    kinds: dict[str, list[Sites]] = {
        "ZZ": list(pairs),
        "Z": [(qubit,) for qubit in read],
        _FURTHER: list(further),
    }
    return {kind: own for kind, own in kinds.items() if own}


def observe(name: str, rotations: Rotations, bits: Array, kinds: dict[str, list[Sites]]) -> Observed:
    """The circuit of this `name` and these `rotations`, with its `bits`[shot, classical bit].

    The `kinds` of string that cannot be solved are taken out of that dictionary.
    """
    active = len({qubit for _, *on in rotations.gates for qubit in on})
    limit = min(max(_STRINGS_PER_QUBIT_SQUARED * active**2, _LEAST_LIMIT), MAX_STRINGS)
    solved = []
    for kind, own in list(kinds.items()):
        codes = np.zeros((len(own), rotations.qubits), np.uint8)
        for row, qubits in enumerate(own):
            codes[row, list(qubits)] = paulis.Z
        try:
            solved.append(Strings(rotations, codes, noisy=True, limit=limit))
        except TooManyStringsError:
            del kinds[kind]
    sites = [each for own in kinds.values() for each in own]
    exact = np.concatenate([[], *(each.values() for each in solved)])
    kept = np.abs(exact) > _ZERO
    means, covariance, spins = _moments(rotations, bits, [sites[number] for number in np.flatnonzero(kept)])
    short = np.array([kind != _FURTHER for kind, own in kinds.items() for _ in own], dtype=bool)[kept]
    return Observed(
        name, rotations, solved, sites, kept, short, exact[kept], means, covariance, spins, len(bits)
    )


def _moments(rotations: Rotations, bits: Array, strings: Sequence[Sites]) -> tuple[Array, Array, Array]:
    """The means of the `strings` in `bits`, their covariance, and the mean spin of each qubit of `rotations`."""
    bit_of = {qubit: bit for bit, qubit in rotations.measured.items()}
    sums, squares, spins = np.zeros(len(strings)), np.zeros((len(strings),) * 2), np.zeros(rotations.qubits)
    spins[list(bit_of)] = 1 - 2 * bits.mean(axis=0)[list(bit_of.values())]
    for start, stop in spans(len(bits), 2**14) if strings else ():
        signs = 1 - 2 * bits[start:stop].astype(np.float32)
        products = np.array([signs[:, [bit_of[qubit] for qubit in each]].prod(axis=1) for each in strings])
        sums += products.sum(axis=1)
        squares += products @ products.T
    means = sums / len(bits)
    return means, (squares / len(bits) - np.outer(means, means)) / max(len(bits) - 1, 1), spins


def observe_all(
    names: Sequence[str], circuits: Sequence[Rotations], shots: Sequence[Array]
) -> list[Observed]:
    """`observe` for each of these. A kind of string that fails in a deep circuit is not used in a shallow one."""
    found, failed = {}, set[str]()
    deepest_first = np.argsort([-each.gate_count for each in circuits]).tolist()
    for number in track(deepest_first, "Solving circuits", quietly=True):
        every = short_strings(circuits[number])
        usual = {kind: own for kind, own in every.items() if kind not in failed}
        last_resort = {kind: own for kind, own in every.items() if kind in failed}
        for kinds in (usual, last_resort):
            tried = set(kinds)
            found[number] = observe(names[number], circuits[number], shots[number], kinds)
            if found[number].short.any():
                failed |= tried - kinds.keys()
                break
        else:
            raise InputError(
                f"The circuit {names[number]} has no Z or ZZ with an exact value that can be had and is not zero. "
                "Either it is not free fermions, or a transpiler rebuilt its blocks with generic angles, as levels 2 "
                "and 3 do. Give it as it was before transpiling, or at level 1."
            )
    return [found[number] for number in range(len(circuits))]


def check_bit_order(observed: Sequence[Observed], shots: Sequence[Array]) -> None:
    """Refuse `shots` that are surely far more like the exact values of the `observed` circuits when read backwards."""
    exact = np.concatenate([each.exact for each in observed])
    forwards = np.concatenate([each.measured for each in observed])
    backwards = np.concatenate(
        [_moments(e.rotations, bits[:, ::-1], e.strings)[0] for e, bits in zip(observed, shots)]
    )
    sigma = np.sqrt(sum(2 * each.exact @ each.exact / each.shots for each in observed))
    # What is left of the means once the best multiple of the exact values is taken out, less their shot noise.
    noise = sum(np.trace(each.covariance) for each in observed)
    misses = [
        each @ each - max(each @ exact, 0) ** 2 / (exact @ exact) - noise for each in (forwards, backwards)
    ]
    if (backwards - forwards) @ exact > _SURE_SIGMAS * sigma and 2 * misses[1] < misses[0]:
        raise InputError(
            "The bits are in reversed order: the shots fit the circuits only when read backwards. Qiskit's counts have "
            "bit 0 last. Reverse each key, or give --bit-order left, or --no-check."
        )


class _Model:
    """That of the module's docstring for some `observed` ones of `every` circuit. θ holds all λ, then ℓ, then b."""

    def __init__(self, observed: Sequence[Observed], every: Sequence[Observed]) -> None:
        self.observed = observed
        self.couplers = sorted({(min(on), max(on)) for each in every for _, *on in each.rotations.gates})
        self.qubits = sorted({qubit for each in every for sites in each.strings for qubit in sites})
        self.measured = np.concatenate([each.measured for each in observed])
        self.shots = np.concatenate([np.full(len(each.exact), each.shots) for each in observed])
        self.sizes = [len(self.couplers), len(self.qubits), len(self.qubits)]
        self.ends = np.cumsum([len(each.exact) for each in observed])[:-1]
        if max(len(own) for each in observed for own in each.solved) * len(self.couplers) > _MOST_SLOPES:
            raise InputError(
                "These circuits are past the limit of the fit, about 390 qubits. Score a part of the chain."
            )
        # Strings × qubits: 1 where a string has a Z, and the mean spin of its other qubit, or 1 if it has none.
        self._on, self._beside = np.zeros((2, sum(len(each.exact) for each in observed), len(self.qubits)))
        strings = [(each, sites) for each in observed for sites in each.strings]
        for row, (each, sites) in enumerate(strings):
            places = np.searchsorted(self.qubits, sites)
            self._on[row, places] = 1
            if len(sites) <= 2:  # A longer string has no offset in the model.
                self._beside[row, places] = each.spins[list(sites[::-1])] if len(sites) == 2 else 1

    def at(self, theta: Array, slopes: bool) -> Array:
        """Strings × 1: the means at `theta`. With `slopes`, a column follows for each of its entries."""
        rates, losses, offsets = np.split(theta, np.cumsum(self.sizes)[:-1])
        number_of = {pair: number for number, pair in enumerate(self.couplers)}

        def of_circuit(each: Observed) -> Array:
            groups = np.array(
                [number_of[min(on), max(on)] for _, *on in each.rotations.gates], dtype=np.int64
            )
            fidelities = np.repeat(np.exp(-rates[groups, None]), 16, axis=1)
            found = [own.with_slopes(fidelities, groups, len(rates) * slopes) for own in each.solved]
            return np.asarray(np.vstack(found)[each.kept])

        table = np.vstack(in_parallel(of_circuit, self.observed)) * np.exp(-self._on @ losses)[:, None]
        signals, on_pairs = table[:, :1].copy(), self._on * (self._on.sum(axis=1, keepdims=True) == 2)
        both = ((on_pairs @ offsets) ** 2 - on_pairs @ offsets**2) / 2  # b_i b_j
        table[:, 0] += self._beside @ offsets - both
        # The offset of each pair's other qubit.
        others = on_pairs * ((on_pairs @ offsets)[:, None] - offsets)
        return np.hstack([table, -signals * self._on, self._beside - others]) if slopes else table


class _Solution(NamedTuple):
    theta: Array
    means: Array
    unbounded: Array
    """θ after one more step with no bounds, so that a mean over couplers is not raised by those that stopped at 0."""
    gains: Array
    """θ × strings: how θ moves with the measured means."""
    weights: Array
    spent: float
    """The degrees of freedom that the fit took."""
    unknown: Array
    """The covariance of θ that the priors leave."""


def _solve(model: _Model, readout_error: float | None, start: Array | None = None) -> _Solution:
    """By Gauss and Newton's method, from any `start`. Each step is a least-squares problem within the bounds."""
    least, widths, count = np.repeat(_LEAST, model.sizes), np.repeat(_WIDTHS, model.sizes), model.sizes[0]
    centre = np.zeros(len(least))
    if readout_error is not None:
        centre = np.repeat([0, -np.log1p(-2 * readout_error), 0], model.sizes)
        widths[count:] = _NARROWEST
    theta = centre.copy() if start is None else start
    for number in range(_MAX_ROUNDS):
        table, first = model.at(theta, slopes=True), start is None and not number
        means, slopes = table[:, 0], table[:, 1:]
        # The first means have no noise, and would claim to be far sharper than they are.
        weights = binomial_weights(0 * means if first else means, model.shots)
        information = slopes.T @ (weights[:, None] * slopes)
        pull = slopes.T @ (weights * (model.measured - means))
        goal = theta
        for _ in range(_PRIOR_ROUNDS):
            if count and goal[:count].any():
                centre[:count] = np.median(goal[:count]) or goal[:count].mean()
                widths[:count] = np.clip(np.maximum(goal[:count], centre[0]), _NARROWEST, _WIDTHS[0])
            root = linalg.cholesky(information + np.diag(widths**-2))
            drawn = pull - (theta - centre) / widths**2
            target = root @ (theta - least) + linalg.solve_triangular(root, drawn, trans="T")
            goal = least + scipy.optimize.nnls(root, target, maxiter=30 * len(theta))[0]
        before = weights @ (model.measured - means) ** 2 + np.sum(((theta - centre) / widths) ** 2)
        for share in (1, 0.5, 0.2, 0.05):
            trial = theta + share * (goal - theta)
            fitted = model.at(trial, slopes=False)[:, 0]
            after = weights @ (model.measured - fitted) ** 2 + np.sum(((trial - centre) / widths) ** 2)
            if after <= before:
                break
        last, theta = theta, trial
        if not first and before - after < 1 + _SETTLED_SHARE * before:
            break
    covariance = linalg.cho_solve((root, False), np.eye(len(theta)))
    gains = covariance @ (slopes.T * weights)
    unknown = covariance / widths**2 @ covariance
    return _Solution(
        theta, fitted, last + covariance @ drawn, gains, weights, float(np.sum(gains * slopes.T)), unknown
    )


def score_observed(observed: Sequence[Observed], readout_error: float | None = None) -> ScoreData:
    """The score of the `observed` circuits. A `readout_error` that is known is not fitted."""
    model, counts = _Model(observed, observed), [each.rotations.gate_count for each in observed]
    shallow = [each for each, count in zip(observed, counts) if count <= _SHALLOW * max(counts)]
    start = (
        _solve(_Model(shallow, observed), readout_error).theta if 1 < len(shallow) < len(observed) else None
    )
    solution, measured = _solve(model, readout_error, start), model.measured
    rows = [
        CircuitRow(
            name=each.name,
            two_qubit_gates=each.rotations.gate_count,
            shots=each.shots,
            signal=interval(each.signal(each.measured), each.signal_sigma, REPLICATES),
            model_signal=each.signal(own),
            strings=[
                StringRow(qubits=list(sites), exact=exact, measured=value, model=fitted)
                for sites, exact, value, fitted in compress(
                    zip(each.strings, each.exact, each.measured, own), each.short
                )
            ],
        )
        for each, own in zip(observed, np.split(solution.means, model.ends))
    ]
    with_signal = [
        count
        for count, each in zip(counts, observed)
        if each.signal(each.measured) > _SURE_SIGMAS * each.signal_sigma
    ]
    misses, dof = measured - solution.means, len(measured) - solution.spent
    squares = float(solution.weights @ misses**2)
    statistic = squares / dof if dof >= 1 else None
    score = ScoreData(circuits=rows, fit=CircuitsFit(statistic=statistic, verdict="not_scored"))
    # Noise only shrinks a pattern. If the fit leaves a quarter of a clear one unexplained, it is not these circuits'.
    foreign = (statistic or 0) > _SURE_SIGMAS**2 and 4 * squares > solution.weights @ measured**2
    if foreign or not with_signal:
        score.fit.verdict = "no_signal"
    elif max(counts) and (readout_error is not None or min(with_signal) <= _DEPTH_RATIO * max(with_signal)):
        # A fit with a parameter for every string was not tested, and so is not good.
        fits = statistic is not None and statistic <= 1 + _SURE_SIGMAS * _scatter(model, solution, dof)
        score.fit.verdict = "good" if fits else "poor"
        _add_errors(score, model, solution)
    return score


def _scatter(model: _Model, solution: _Solution, dof: float) -> float:
    """That of a reduced χ² with this `dof`. Neighbouring strings are correlated, which widens it beyond √(2/dof)."""
    weights = np.split(solution.weights, model.ends)
    blocks = [own[:, None] * each.covariance for each, own in zip(model.observed, weights)]
    correlation = sum(np.sum(each * each.T) for each in blocks) / len(model.measured)
    return float(np.sqrt(2 * max(correlation, 1) / dof))


def _sigmas(combinations: Array, model: _Model, solution: _Solution, statistic: float) -> Array:
    """The standard error of each row of `combinations` times θ, for a fit whose reduced χ² is this `statistic`."""
    misses = model.measured - solution.means
    gains = np.split(combinations @ solution.gains, model.ends, axis=1)
    from_shots = sum((own @ each.covariance * own).sum(axis=1) for own, each in zip(gains, model.observed))
    between = sum((own @ miss) ** 2 for own, miss in zip(gains, np.split(misses, model.ends)))
    between *= len(misses) / max(len(misses) - solution.spent, 1)
    from_priors = (combinations @ solution.unknown * combinations).sum(axis=1)
    return np.asarray(np.sqrt(np.maximum(from_shots * max(statistic, 1), between) + from_priors))


def _add_errors(score: ScoreData, model: _Model, solution: _Solution) -> None:
    """Put in `score` the couplers and the readout of this `solution`."""
    count, entries = len(model.couplers), np.eye(len(solution.theta))
    sigmas_of = partial(_sigmas, model=model, solution=solution, statistic=score.fit.statistic or 1)

    # Each coupler's rate, and then their mean.
    rates = np.append(solution.theta[:count], solution.unbounded[:count].mean())
    sigmas = sigmas_of(np.vstack([entries[:count], entries[:count].mean(axis=0)]))
    gate_shots = sum(each.shots * each.rotations.gate_count for each in model.observed)
    unseen = UNSEEN_ERRORS_PER_SIGMA / gate_shots * np.append([count] * count, 1)
    *errors, score.error_per_cz = (
        mapped(each, lambda rate: -_DEPOLARISING * np.expm1(-rate))
        for each in intervals(rates, np.hypot(sigmas, unseen), REPLICATES, (0, np.inf))
    )
    score.couplers = [CouplerError(qubits=pair, error=error) for pair, error in zip(model.couplers, errors)]
    score.median_coupler_error = float(np.median([each.value for each in errors]))

    own = slice(count, count + len(model.qubits))
    losses = intervals(solution.theta[own], sigmas_of(entries[own]), REPLICATES)
    score.readout = [
        QubitReadout(qubit=qubit, error=mapped(loss, lambda each: -np.expm1(-each) / 2))
        for qubit, loss in zip(model.qubits, losses)
    ]


def score_circuit(
    spec: CircuitSpec, rotations: Rotations, shots: Shots, readout_error: float | None, check: bool
) -> ScoreData:
    """As for any circuit, but that the automaton's own engines give the signal, and so serve any V.

    Args:
        spec: The circuit.
        rotations: The same, gate by gate.
        shots: Its shots.
        readout_error: The symmetric readout error, if it is known. Only then can the gates' be told from it.
        check: Whether shots that contradict the circuit are refused.
    """
    automaton, sample = spec.automaton, Sample("the circuit", spec, shots)
    gaussian = automaton.free and not automaton.beta
    signature = (signatures([spec])[0] if gaussian else None) or site_signature(spec)
    score = ScoreData(fit=CircuitsFit(verdict="not_scored"))
    if signature is not None and signature.values @ signature.values > 1e-9:
        if check:
            check_claims([Claim(sample.name, 0, shots.bits())], {sample.name: signature})
        if check and contradicts(signature, shots.bits()):
            raise InputError(
                "These shots contradict the circuit in a way that noise does not, so they seem to come from another. "
                "Check --state, --steps, --basis and --bit-order, or give --no-check."
            )
        strings = [tuple(site for site in row if site < automaton.qubits) for row in signature.sites.tolist()]
        observed = observe(sample.name, rotations, shots.bits(), {"short": strings})
        if observed.kept.any():
            score = score_observed([observed], readout_error)
        weights = signature.values / (signature.values @ signature.values)
        signal = string_means(sample, plain_spins(sample), signature.sites) @ weights
        score.signal = sample.estimate(signal.value, signal.sigma)
    score.qubits, score.steps, score.shots = automaton.qubits, spec.steps, len(shots)
    score.xeb = xeb_row(sample, IN_PASSING.dense_qubits)
    score.postselection = postselection_row(sample) if spec.keeps_walls else None
    score.populations = population_rows([sample])[0] if spec.classical_in_and_out else None
    return score
