"""The search of a whole run for errors that strike several qubits together: in the gates, the readout, or bursts.

It reads the frozen circuits on all the run's bits at once. Each should return zeros, so every 1 is an error.

Let bits i and j be read in P and Q after n sub-layers, with the mean spins m_i and m_j. Errors A ⊗ B that strike both,
at the rates λ, make

    c = ln(⟨s_i s_j⟩ / (m_i m_j)) = r + 4n Σ λ_AB, over the A that anticommute with P and the B that do with Q,

where r is the readout's share. Over the nine bases the mean of the sum is 4/9 of all the rates. So each depth's c is
pooled over the bases, and fitted by a straight line in n. All pairs go through a few products of matrices at once.

Bursts, and drift within a block, correlate every pair. So a pair's slope is held against the median pair's. Its
variance is that of independent bits, or what the shots show if that is larger, as it is when a few shots make the
covariance. The pairs that pass this *screen* go on to `pair_fit`.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from qcabench.analysis.least_squares import binomial_weights, slope_gains
from qcabench.analysis.pair_fit import LEAST_PRODUCT, ON_BOTH, Error, GatePair, Pair, TwoParts
from qcabench.analysis.statistics import FALSE_ALARM, FALSE_FINDING, Measured, Sample, interval, upper_tail
from qcabench.folder.batches import Batch, Shots, pooled_shots
from qcabench.model import Array, paulis
from qcabench.model.noise import CROSSTALK, NO_QUBIT, SWAPPED, Channels, Gates, channel_errors
from qcabench.model.paulis import BOND_LABELS
from qcabench.plans.plan import Plan, PlannedCircuit
from qcabench.result.rows import Correlation, PairSearch

# An error is seen 9 times in 10 if it is this many sigmas over the threshold.
_NINE_IN_TEN = 1.28
# With fewer pairs than this, those that err together could move the median.
_LEAST_FOR_MEDIAN = 10
# The logarithm of a ratio that is mostly noise is kept finite.
_LEAST_RATIO = 0.1
# One circuit's own ratio can still come out near zero. This keeps its logarithm in hand.
_LEAST_OWN_RATIO = 0.2
# A smaller ε is not named, however sure. It is the whole readout error of a good qubit.
_MIN_SHIFT = 0.005
# A quick estimate picks each victim's likeliest source. It gets the full regression if it is over this many sigmas.
_WORTH_FITTING = 3.5
# With fewer spare blocks than this, their scatter says too little.
_LEAST_DOF = 4
# A circuit is used if ordinary errors would do this in under this share of its shots.
_SELDOM = 1e-4
# Two qubits that misread together, and two more errors, are no burst. Nor is anything that was seen only twice.
_LEAST_BITS, _LEAST_BURSTS = 5, 3


class FrozenShots(NamedTuple):
    """Those of one circuit and its repeats."""

    circuit: PlannedCircuit
    shots: Shots

    @property
    def basis(self) -> Array:
        return paulis.encode(self.circuit.basis)

    def correlations(self, plan: Plan, bits: Array, pairs: Array) -> tuple[Measured, Array]:
        """c[1, pair], and m[pair, 2], for the `pairs`[pair, 2] of places among `bits`.

        The replicates have the signs that they have in the chains of `plan`.
        """
        sample = Sample(self.circuit.id, plan.spec(self.circuit, plan.chains_of(self.circuit)[0]), self.shots)
        errors = centred_errors(self.shots.select(bits.tolist()))[sample.order].T
        spins = sample.mean(1 - 2.0 * sample.bits()[:, bits].T)[pairs.ravel()]
        covariances = sample.mean(4 * errors[pairs[:, 0]] * errors[pairs[:, 1]])

        def log_ratio(both: Array) -> Array:
            covariance, means = np.split(both[..., None, :], [len(pairs)], axis=-1)
            products = np.maximum(means[..., ::2] * means[..., 1::2], LEAST_PRODUCT)
            return np.asarray(np.log(np.maximum(1 + covariance / products, _LEAST_OWN_RATIO)))

        return Measured.joined([covariances, spins]).through(log_ratio), spins.value.reshape(-1, 2)

    def block_errors(self) -> Array:
        """Blocks × bits: the number of errors."""
        ones = self.shots.block_ones()
        return np.where(self.shots.flips, self.shots.blocks[:, None] - ones, ones)


def centred_errors(shots: Shots) -> Array:
    """Shots × bits: each 1 of the `shots` less its block's mean, scaled so that the mean of a product is a covariance.

    Drift and twirls move all the qubits of a block together, and so are taken out. Blocks of one shot are not.
    """
    errors = shots.bits().astype(np.float32)
    blocks = shots.blocks if np.median(shots.blocks) > 1 else np.array([len(shots)])
    means = np.add.reduceat(errors, np.cumsum(blocks) - blocks) / blocks[:, None].astype(np.float32)
    errors -= np.repeat(means, blocks, axis=0)
    errors *= np.repeat(np.sqrt(blocks / np.maximum(blocks - 1, 1), dtype=np.float32), blocks)[:, None]
    return errors


class ReadoutPair(NamedTuple):
    victim: int
    source: int
    size: float
    """The excess chance that both misread, or ε, which is positive if the victim misreads more beside a 1."""
    sigma: float
    together: bool


class Correlations(NamedTuple):
    """On the device's qubits."""

    gates: Sequence[GatePair] = ()
    """Both sub-layers of each pair that is significant in either."""
    readout: Sequence[ReadoutPair] = ()
    bursts: float | None = None
    search: PairSearch | None = None

    def on_sites(self, layout: list[int], pass_number: int) -> "Correlations":
        """Those within the chain of this `layout` and `pass_number`, with its sites and its two layers."""
        site = {qubit: number for number, qubit in enumerate(layout)}
        return Correlations(
            [
                GatePair((site[first], site[second]), layer % 2, rates)
                for (first, second), layer, rates in self.gates
                if layer // 2 == pass_number and first in site and second in site
            ],
            [
                pair._replace(victim=site[pair.victim], source=site[pair.source])
                for pair in self.readout
                if pair.victim in site and pair.source in site
            ],
        )


def find_correlations(plan: Plan, batches: Mapping[str, Sequence[Batch]]) -> Correlations:
    """In the `batches` of each circuit of `plan`. Half of the false alarms are the gates', and half the readout's."""
    circuits, layout = _frozen_shots(plan, batches), plan.layout
    readout = [
        pair._replace(victim=layout[pair.victim], source=layout[pair.source])
        for test in (_misread_together, _moved_by_state)
        for pair in test(circuits, FALSE_ALARM / 4)
    ]
    passes = []
    for number in range(len(plan.passes)) if plan.separates_sublayers else ():
        both = [_Sublayer(plan, circuits, number, sublayer) for sublayer in (0, 1)]
        passes.append([layer for layer in both if layer.has_shots])
    layers = [layer for own in passes for layer in own]
    tests = sum(layer.distant.sum() for layer in layers)
    if not tests:
        return Correlations([], readout, _burst_share(circuits))
    threshold, gates, sigmas = float(-special.ndtri(FALSE_ALARM / 2 / tests)), [], []
    for own in passes:
        named = {error for layer in own for error in layer.significant_errors(threshold)}
        gates += [pair for layer in own for pair in layer.channels(named)]
        sigmas += [layer.sigmas[layer.distant] for layer in own]
    tested, together = np.zeros((2, plan.qubits, plan.qubits), dtype=bool)
    for layer in layers:
        tested[np.ix_(layer.bits, layer.bits)] |= layer.distant
    for each in plan.passes:
        bits = np.concatenate([plan.bits_of(chain) for chain in each.chains])
        together[np.ix_(bits, bits)] = True
    detectable = (threshold + _NINE_IN_TEN) * float(np.median(np.concatenate(sigmas)))
    search = PairSearch(
        pairs=tested.sum(),
        never_together=np.triu(~together, 1).sum(),
        detectable=detectable if detectable < 1 else None,
    )
    return Correlations(gates, readout, _burst_share(circuits), search)


class _Sublayer:
    """One `sublayer` of the pass of this `number` in `plan`, with its own of the `circuits` and those at t = 0.

    Attributes:
        bits: Those that are in a gate or idle. The arrays below run over pairs of them, each once.
        distant: Which pairs are not neighbours in a chain.
    """

    def __init__(self, plan: Plan, circuits: Sequence[FrozenShots], number: int, sublayer: int) -> None:
        self._plan, self._layer, chains = plan, 2 * number + sublayer, plan.passes[number].chains
        self._circuits = [
            e for e in circuits if e.circuit.pass_number == number and e.circuit.sublayer in (None, sublayer)
        ]
        self.has_shots = len({each.circuit.steps for each in self._circuits}) > 1
        of_chains = [Channels.of_chain(chain.automaton) for chain in chains]
        channels = Channels.joined(of_chains, list(map(plan.bits_of, chains)), [0] * len(chains))
        here = channels.layer == sublayer
        self.bits = np.setdiff1d(channels.qubits[here], NO_QUBIT)
        self._neighbours = {
            (min(pair), max(pair)) for pair in channels.qubits[here & (channels.kinds == CROSSTALK)].tolist()
        }
        self._part = {
            bit: tuple(sorted(set(qubits) - {NO_QUBIT}))
            for qubits in channels.qubits[here & (channels.kinds != CROSSTALK)].tolist()
            for bit in qubits
        }
        part = channels.part_at[sublayer, self.bits]
        self._apart = np.triu(part[:, None] != part)
        self.distant = self._apart.copy()
        for pair in self._neighbours:
            self.distant[*np.searchsorted(self.bits, pair)] = False

    def significant_errors(self, threshold: float) -> list[Error]:
        """Those on the distant pairs that are over a `threshold` of this many sigmas, with ascending bits."""
        rates, self.sigmas, self._common = _screen(self._circuits, self.bits, self._apart)
        passing = self.bits[np.argwhere(self.distant & (rates > threshold * self.sigmas))].tolist()
        found = [error for fit in self._fits(passing) for error in fit.select(self._known(fit), threshold)]
        return [_ascending(error) for error in found]

    def channels(self, errors: set[Error]) -> list[GatePair]:
        """With the rates of these `errors`, which are significant here or in the pass's other sub-layer."""
        found = []
        for fit in self._fits([pair for pair, _ in sorted(errors) if set(pair) <= self._part.keys()]):
            own = [error for error in itertools.product(fit.pairs, ON_BOTH) if _ascending(error) in errors]
            for bits, rates in fit.rates(list(itertools.product(self._known(fit), ON_BOTH)), own).items():
                first, second = (self._plan.layout[bit] for bit in bits)
                ordered = rates if first < second else rates[SWAPPED]
                found.append(GatePair((min(first, second), max(first, second)), self._layer, ordered))
        return found

    def _known(self, fit: TwoParts) -> list[Pair]:
        return [pair for pair in fit.pairs if (min(pair), max(pair)) in self._neighbours]

    def _fits(self, pairs: Sequence[Sequence[int]]) -> list[TwoParts]:
        """One for each two parts that any of these `pairs` of bits link."""
        linked = sorted({tuple(sorted([self._part[first], self._part[second]])) for first, second in pairs})
        if not linked:
            return []
        bits = np.unique([bit for parts in linked for part in parts for bit in part])
        every = [list(itertools.product(*parts)) for parts in linked]
        columns = np.searchsorted(bits, np.vstack(every))
        logs, means = zip(*(each.correlations(self._plan, bits, columns) for each in self._circuits))
        steps, shots = np.array([(each.circuit.steps, len(each.shots)) for each in self._circuits]).T
        beyond = Measured.joined(logs) - Measured.exact(2 * self._common * steps[:, None])
        bases, ends = np.array([each.basis for each in self._circuits]), np.cumsum([0, *map(len, every)])
        fits = []
        for parts, start, stop in zip(linked, ends, ends[1:]):
            own = Measured(beyond.value[:, start:stop], beyond.deviations[..., start:stop])
            fits.append(TwoParts(parts, own, np.array(means)[:, start:stop], bases, steps, shots))
        return fits


def _ascending(error: Error) -> Error:
    (first, second), code = error
    return error if first < second else ((second, first), 4 * (code % 4) + code // 4)


def _frozen_shots(plan: Plan, batches: Mapping[str, Sequence[Batch]]) -> list[FrozenShots]:
    """Those among the `batches` of each circuit of `plan`."""
    groups: dict[object, list[Batch]] = defaultdict(list)
    for each in plan.circuits:
        if each.kind == "frozen":
            groups[each.pass_number, each.sublayer, each.steps, each.basis] += batches.get(each.id, ())
    return [
        FrozenShots(plan.circuit(own[0].origin.circuit), pooled_shots(own)) for own in groups.values() if own
    ]


def _screen(circuits: Sequence[FrozenShots], bits: Array, apart: Array) -> tuple[Array, Array, float]:
    """Σ λ[bit, bit] beyond the median pair's, its sigma, and the median pair's slope of c in a sub-layer.

    From the `circuits` of one sub-layer and those at t = 0. `apart` marks the pairs of `bits` that share no gate.
    """
    depths = sorted({each.circuit.steps for each in circuits})
    ratios, information, variances = np.stack(
        [_at_depth([each for each in circuits if each.circuit.steps == steps], bits) for steps in depths],
        axis=1,
    )
    layers = 2 * np.array(depths, dtype=np.float32)[:, None, None]
    gains, _ = slope_gains(layers, information)
    slopes = (gains * np.log(np.maximum(1 + ratios, _LEAST_RATIO))).sum(axis=0)
    sigmas = np.sqrt((gains**2 * variances).sum(axis=0))
    common = _common_slope(slopes[apart], sigmas[apart])
    return 9 / 16 * (slopes - common), 9 / 16 * np.where(sigmas > 0, sigmas, np.inf), common


def _common_slope(slopes: Array, sigmas: Array) -> float:
    """The median of the `slopes` with these `sigmas`, or 0 unless it is clearly positive, as a burst's is.

    Where most qubits have decayed the median is noisy, and would pass for a slope of two quiet ones.
    """
    if len(slopes) < _LEAST_FOR_MEDIAN:
        return 0.0
    median = float(np.median(slopes))
    # A median's standard error is √(π/2) times a mean's.
    return median if median > 2 * np.median(sigmas) * np.sqrt(np.pi / 2 / len(slopes)) else 0.0


def _at_depth(circuits: Sequence[FrozenShots], bits: Array) -> Array:
    """e^c − 1 of each pair, its inverse variance if the bits are independent, and its variance."""
    centred = 2 * np.vstack([centred_errors(each.shots.select(bits.tolist())) for each in circuits])
    shots = len(centred)
    means = 1 - 2 * np.vstack([each.block_errors() for each in circuits]).sum(axis=0)[bits] / shots
    spreads = (shots / binomial_weights(means, np.array(shots))).astype(np.float32)
    means = np.maximum(means, 1e-3).astype(np.float32)
    scale, squares = shots * np.outer(means, means), centred**2
    independent = shots * np.outer(spreads, spreads)
    variance = np.maximum(squares.T @ squares, independent) / scale**2
    return np.array([centred.T @ centred / scale, scale**2 / independent, variance])


def _misread_together(circuits: Sequence[FrozenShots], level: float) -> list[ReadoutPair]:
    """The pairs of bits that misread together in the `circuits` with no gates, with this `level` of false alarms.

    The shots in which both misread are counted. That count is held, by Poisson's law, against independent errors and
    what all the other pairs have beyond those.
    """
    plain = [each for each in circuits if not each.circuit.steps]
    if not plain:
        return []
    errors = np.vstack([each.shots.bits() for each in plain]).astype(np.float32)
    shots, width = errors.shape
    centred = np.vstack([centred_errors(each.shots) for each in plain])
    first, second = np.triu_indices(width, 1)
    both, excess = ((each.T @ each)[first, second] for each in (errors, centred))
    excess -= np.maximum(excess.sum() - excess, 0) / max(len(excess) - 1, 1)
    # The errors' own shares are a floor under what is expected, since one block's may be none by chance.
    expected = np.maximum(both - excess, errors.mean(axis=0)[first] * errors.sum(axis=0)[second])
    tested = np.flatnonzero((both > 1) & (both > expected))
    found = tested[special.gammainc(both[tested], expected[tested]) < level / len(both)]
    sizes, sigmas = (excess / shots).tolist(), (np.sqrt(both) / shots).tolist()
    return [ReadoutPair(int(first[k]), int(second[k]), sizes[k], sigmas[k], together=True) for k in found]


def _moved_by_state(circuits: Sequence[FrozenShots], level: float) -> list[ReadoutPair]:
    """The bits whose error another's state moves in the `circuits`, with this `level` of false alarms.

    The flips before readout set each qubit's state at random. With μ = ±1 for the source j's flip, the victim i then
    reads the mean spin m_i (1 + ε μ m_j / a_i), where a is the contrast. So ε is a regression on μ, over the blocks of
    circuits that otherwise do the same. The deepest circuits are left out, since drift can outweigh their noise.
    """
    depths = sorted({each.circuit.steps for each in circuits})
    used = [each for each in circuits if each.circuit.steps in (depths[:-1] if len(depths) > 2 else depths)]
    if not used:
        return []
    counts = [len(each.shots.blocks) for each in used]
    shots = np.concatenate([each.shots.blocks for each in used])[:, None]
    spins = 1 - 2 * np.vstack([each.block_errors() for each in used]) / shots  # blocks × bits
    signs = 1.0 - 2 * np.vstack([each.shots.flips for each in used])
    steps = np.repeat([e.circuit.steps for e in used], counts)
    # Blocks of one pass, sub-layer and depth have one mean for each letter of a bit.
    kinds = [(each.circuit.pass_number, each.circuit.sublayer or 0, each.circuit.steps) for each in used]
    kind = np.repeat(np.unique(kinds, axis=0, return_inverse=True)[1].ravel(), counts)
    groups = 4 * kind[:, None] + np.repeat([each.basis for each in used], counts, axis=0)
    means = _group_means(spins, shots, kind[:, None])
    contrast = np.average(spins, 0, shots[:, 0] * (steps == steps.min()))
    shots_of_kind = (kind == kind[:, None]) @ shots
    weights = binomial_weights(means, shots_of_kind) * shots / shots_of_kind
    gains, states = means / np.maximum(contrast, 0.1), signs * means

    misses = spins - _group_means(spins, shots, groups)
    misses -= signs * (weights * signs * misses).sum(axis=0) / weights.sum(axis=0)
    scores = np.abs((weights * gains * misses).T @ states) / np.sqrt(
        (weights * gains**2).T @ states**2 + 1e-9
    )
    np.fill_diagonal(scores, 0)
    found, width = [], len(scores)
    for victim in np.flatnonzero(scores.max(axis=1) > _WORTH_FITTING).tolist():
        source, own = int(scores[victim].argmax()), signs[:, victim]
        # The victim's own flip shows its unequal errors, and with depth its leakage.
        others = np.column_stack([groups[:, [victim]] == np.unique(groups[:, victim]), own, own * steps])
        along = gains[:, victim] * states[:, source]
        size, sigma, dof = _slope(spins[:, victim], along, others, weights[:, victim])
        chance = 2 * width * (width - 1) * upper_tail(np.abs(size), sigma, max(dof, 1))
        if dof >= _LEAST_DOF and abs(size) > _MIN_SHIFT and chance < level:
            found.append(ReadoutPair(victim, source, float(size), float(sigma), together=False))
    return found


def _group_means(values: Array, shots: Array, groups: Array) -> Array:
    """Each of `values`[block, bit] replaced by the mean, by their `shots`, over its one of `groups` in its column."""
    cells = groups * values.shape[1] + np.arange(values.shape[1])
    sums, counts = (
        np.bincount(cells.ravel(), (each * shots).ravel()) for each in (values, np.ones_like(values))
    )
    return np.asarray(sums[cells] / counts[cells])


def _slope(values: Array, along: Array, others: Array, weights: Array) -> tuple[Array, Array, int]:
    """That of `values` on `along`, beside the columns of `others`; its error, which is at least shot noise; the dof."""
    root = np.sqrt(weights)[:, None]
    both = root * np.column_stack([values, along])
    fitted, _, rank, _ = np.linalg.lstsq(root * others, both)
    values, along = (both - root * others @ fitted).T
    information, dof = along @ along + 1e-9, len(values) - int(rank) - 1
    slope = along @ values / information
    scatter = np.square(values - slope * along).sum() / max(dof, 1)
    return slope, np.sqrt(max(scatter, 1) / information), dof


def _burst_share(circuits: Sequence[FrozenShots]) -> float | None:
    """The share of the shots of these `circuits` that are scrambled, as by a cosmic ray. None if chance explains it.

    A scrambled shot has errors on half of its bits. Ordinary errors come as a Poisson process, and each flips one bit
    in the readout, or up to two in a gate. So in a circuit where they would seldom reach a third of the bits, such
    shots are counted against that law. On a few qubits no circuit can tell the two apart.
    """
    seen = expected = scrambled = 0.0
    for each in circuits:
        errors, width = each.shots.bits().sum(axis=1), each.shots.raw.shape[1]
        many = max(math.ceil(width / 3), _LEAST_BITS)
        events = math.ceil(many / 2) if each.circuit.steps else many
        chance = special.gammainc(events, (errors.sum() + 1) / len(errors))
        if many <= width and chance < _SELDOM:
            seen += np.count_nonzero(errors >= many)
            expected += chance * len(errors)
            scrambled += len(errors) * special.bdtrc(many - 1, width, 0.5)
    found = seen >= _LEAST_BURSTS and special.gammainc(seen, expected) < FALSE_FINDING
    return float(seen / scrambled) if found else None


def correlation_rows(found: Correlations, layers: tuple[Gates, ...], dof: float) -> list[Correlation]:
    """Those that were `found` in a run with these `layers` of gates, worst first. Their errors have this `dof`."""
    by_pass: dict[tuple[tuple[int, int], int], list[GatePair]] = defaultdict(list)
    for pair in found.gates:
        by_pass[pair.qubits, pair.layer // 2].append(pair)
    rows = sorted((_gate_row(own, layers, dof) for own in by_pass.values()), key=lambda row: row.error.value)
    largest = {row.qubits: row for row in rows}.values()
    return sorted(
        [*largest, *(_readout_row(pair, dof) for pair in found.readout)], key=lambda row: -row.error.value
    )


def _gate_row(sublayers: list[GatePair], layers: tuple[Gates, ...], dof: float) -> Correlation:
    errors = {pair.layer % 2: pair.rates.through(channel_errors) for pair in sublayers}
    mean, (qubits, layer, _) = Measured.mean(list(errors.values())), sublayers[0]
    return Correlation(
        qubits=qubits,
        kind="gate",
        error=interval(mean.value, mean.sigma, dof, (0, 1)),
        by_sublayer=[
            interval(errors[n].value, errors[n].sigma, dof, (0, 1)) if n in errors else None for n in (0, 1)
        ],
        gates=[
            sorted((min(gate), max(gate)) for gate in layers[layer // 2 * 2 + n] if {*gate} & {*qubits})
            for n in (0, 1)
        ],
        pauli=BOND_LABELS[1 + int(np.sum([pair.rates.value for pair in sublayers], axis=0).argmax())],
    )


def _readout_row(pair: ReadoutPair, dof: float) -> Correlation:
    return Correlation(
        qubits=(min(pair.victim, pair.source), max(pair.victim, pair.source)),
        kind="readout",
        error=interval(abs(pair.size), pair.sigma, dof, (0, 1)),
        source=None if pair.together else pair.source,
        worse_in=None if pair.together else int(pair.size > 0),
    )
