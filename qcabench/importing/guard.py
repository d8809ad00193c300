"""A guard against reversed bits, and against results that are matched to the wrong circuits.

Noise shrinks an expectation value towards zero. It does not reverse a large one, or make one where there
was none. Shots that do either contradict their circuit. That alone may be a faulty device, so they are
refused only if they also fit the circuit when reversed, or fit another circuit.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # Its `optimize` is slow to import, and is loaded only when it is used.

from qcabench.errors import InputError
from qcabench.exact.noisy_pairs import NoisyPairs, PairQuery
from qcabench.exact.predict import site_expectations
from qcabench.model import Array, states
from qcabench.model.automaton import CircuitSpec
from qcabench.model.majorana import local_pairs, pair_sites
from qcabench.model.noise import Channels
from qcabench.plans.plan import NEVER_TWIRLED, Plan

# This many shots resolve an expectation to 0.04, well inside the margin.
_SHOTS = 512
# A contradiction must pass both: what unequal readout errors can do, and chance over some thousand strings.
_MARGIN = 0.2
_SIGMAS = 4.5
# The least cosine between the measured and the ideal values at which shots fit a circuit.
_MIN_LIKENESS = 0.85
# On a short chain a faulty deep circuit can look like another by chance; a shallow or a long one cannot.
_SHALLOW, _LONG = 2, 16


class Signature(NamedTuple):
    """Local observables of a circuit, and their ideal values."""

    sites: Array
    values: Array

    def flipped(self, flips: Array) -> "Signature":
        return Signature(self.sites, self.values * np.append(1 - 2.0 * flips, 1)[self.sites].prod(axis=1))


class Claim(NamedTuple):
    """Shots that are said to come from the circuit, or the twirled copy, of this name."""

    name: str
    steps: int
    bits: Array
    """With any flips of the service undone, but not the circuit's own."""


def signatures(specs: Sequence[CircuitSpec]) -> list[Signature | None]:
    """Those of `specs`, which are of one chain. None where nothing is known."""
    found: list[Signature | None] = [None] * len(specs)
    queries = {}
    for number, spec in enumerate(specs):
        automaton = spec.automaton
        still = spec.echo or spec.steps == 0 or (automaton.free and automaton.alpha == 0)
        if still and not states.is_tilted(spec.state):
            certain = np.array(list(states.basis_of(spec.state))) == np.array(list(spec.basis))
            values = certain * (1 - 2.0 * states.bits_of(spec.state))
            found[number] = Signature(np.arange(automaton.qubits)[:, None], values)
        elif automaton.free and automaton.beta:  # In the lab frame, where strings are not pairs.
            found[number] = site_signature(spec)
        elif automaton.free and len(pairs := local_pairs(spec.basis, automaton.ring)):
            queries[number] = PairQuery(spec.state, spec.steps, pairs)
    if queries:
        automaton = specs[next(iter(queries))].automaton
        channels = Channels.of_chain(automaton)
        engine = NoisyPairs(automaton, channels, list(queries.values()))
        pieces = engine.by_query(engine.values(np.zeros((1, len(channels), 16)))[0])
        for (number, query), piece in zip(queries.items(), pieces):
            found[number] = Signature(pair_sites(query.pairs, automaton), piece)
    return found


def site_signature(spec: CircuitSpec) -> Signature | None:
    """That of the single sites of `spec`, if they can be predicted."""
    values = site_expectations(spec)
    return None if values is None else Signature(np.arange(len(values))[:, None], values)


def plan_signatures(plan: Plan) -> dict[str, Signature]:
    """The signature of each circuit of `plan` that has one, by id, on the bits of a whole shot."""
    parts: dict[str, list[Signature]] = defaultdict(list)
    for chain in plan.chains:
        # A device's phases may rotate the spins of these any way.
        circuits = [circuit for circuit in plan.circuits_of(chain) if circuit.kind not in NEVER_TWIRLED]
        bits = np.array([*plan.bits_of(chain), plan.qubits])  # The padding too is moved.
        for circuit, found in zip(circuits, signatures([plan.spec(each, chain) for each in circuits])):
            if found is not None:
                parts[circuit.id].append(Signature(bits[found.sites], found.values))
    return {name: _joined(each, plan.qubits) for name, each in parts.items()}


def _joined(parts: list[Signature], padding: int) -> Signature:
    widest = max(part.sites.shape[1] for part in parts)
    sites = [
        np.pad(part.sites, [(0, 0), (0, widest - part.sites.shape[1])], constant_values=padding)
        for part in parts
    ]
    return Signature(np.vstack(sites), np.concatenate([part.values for part in parts]))


def check_claims(claims: Sequence[Claim], known: dict[str, Signature]) -> None:
    """Raise if the shots are reversed or belong to other circuits."""
    claims = [claim for claim in claims if claim.name in known]
    spins = [_spins(claim.bits) for claim in claims]
    verdicts = [_compare(known[claim.name], each) for claim, each in zip(claims, spins)]
    confirmed = {claim.name for claim, verdict in zip(claims, verdicts) if verdict > 0}
    doubted = [(claim, each) for claim, each, verdict in zip(claims, spins, verdicts) if verdict < 0]

    def convincing(evidence: list[Claim], among: int, corroborated: bool) -> bool:
        telling = corroborated or any(c.steps <= _SHALLOW or c.bits.shape[1] >= _LONG for c in evidence)
        return telling and 2 * len(evidence) >= among

    mirrored = [
        claim
        for claim, each in doubted
        if _compare(known[claim.name], np.vstack([each[-2::-1], each[-1:]])) > 0
    ]
    backwards = convincing(mirrored, len(doubted), len(mirrored) > 1)
    if backwards and len(mirrored) > len(confirmed):
        raise InputError(
            f"The bits are in reversed order: {_count(mirrored)} only when read backwards, such as "
            f"{mirrored[0].name}. Give --bit-order left if bit 0 is written first, or right if it is last."
        )
    examined = sorted(doubted, key=lambda entry: entry[0].steps)[:24]
    moved: dict[str, Claim] = {}
    for claim, each in examined:
        rivals = (name for name in known if name not in confirmed and name not in moved)
        if rival := next((name for name in rivals if _compare(known[name], each) > 0), None):
            moved[rival] = claim
    exchanged = bool(moved) and all(claim.name in moved for claim in moved.values())
    if convincing(list(moved.values()), len(examined), exchanged):
        rival, claim = next(iter(moved.items()))
        raise InputError(
            f"Results are matched to the wrong circuits: the shots given for {claim.name} contradict it, and fit "
            f"{rival}. Name each file after its circuit, or keep the manifest's order. If they are in order, "
            "check that bit i is site i and that 0 and 1 are not exchanged, or give --no-check."
        )
    if backwards:
        raise InputError(
            f"Some bits are in reversed order: {_count(mirrored)} only when read backwards, such as "
            f"{mirrored[0].name}. Import those files apart, with --bit-order left or right."
        )


def contradicts(signature: Signature, bits: Array) -> bool:
    return _compare(signature, _spins(bits)) < 0


def _count(claims: list[Claim]) -> str:
    return "1 result fits its circuit" if len(claims) == 1 else f"{len(claims)} results fit their circuits"


def _spins(bits: Array) -> Array:
    if len(bits) > _SHOTS:
        bits = bits[np.random.default_rng(0).choice(len(bits), _SHOTS, replace=False)]
    return np.pad(1 - 2 * bits.T.astype(np.int8), [(0, 1), (0, 0)], constant_values=1)


def _compare(signature: Signature, spins: Array) -> int:
    """1 if the shots fit, −1 if they contradict the signature, and 0 if they cannot tell."""
    seen, ideal = spins[signature.sites].prod(axis=1, dtype=np.int8).mean(axis=1), signature.values
    sigma = 1 / np.sqrt(spins.shape[1])
    outside = np.abs(seen - np.clip(seen, np.minimum(ideal, 0), np.maximum(ideal, 0)))
    # One bad qubit in a long chain contradicts nothing.
    if (outside > max(_MARGIN, min(_SIGMAS * sigma, 0.9))).sum() > len(ideal) // _LONG:
        return -1
    overlap, norm = seen @ ideal, np.linalg.norm(ideal)
    signal = np.sqrt(max(seen @ seen - len(seen) * sigma**2, 0))
    return int(overlap > _SIGMAS * sigma * norm and overlap > _MIN_LIKENESS * norm * signal)


# A bit reads a codeword if, where the codeword has 0 and also where it has 1, its mean spin is at least this far right.
_CLEAR = 0.4
# It reads that codeword and not its own if the circuits in which the two differ say so by this many sigmas.
_MOVED_SIGMAS = 4
_LEAST_CIRCUITS = 3


def misplaced_bits(outcomes: Sequence[Array], shots: Sequence[Array]) -> dict[int, int]:
    """The site that each misplaced bit belongs to, as when a compiler relabels qubits.

    The shallow circuits with a certain outcome give each site a *codeword*: its bit in each of them. A bit that reads
    another site's codeword, and not its own, is that site's. A stuck or random qubit reads no codeword at all.

    Args:
        outcomes: What each of some circuits should read, site by site.
        shots: Shots × bits of each.
    """
    if len(outcomes) < _LEAST_CIRCUITS:
        return {}
    codewords, counts = 1.0 - 2 * np.array(outcomes), np.array([len(each) for each in shots])
    spins = np.array([1 - 2 * each.mean(axis=0) for each in shots])  # circuits × bits
    sides = [
        (spins.T @ (sign * (codewords == sign))) / np.maximum((codewords == sign).sum(axis=0), 1)
        for sign in (1, -1)
    ]
    reads = np.minimum(*sides) > _CLEAR  # bits × sites
    agreement = spins.T @ codewords / len(codewords)
    bits, sites = scipy.optimize.linear_sum_assignment(
        agreement + 1e-6 * np.eye(len(agreement)), maximize=True
    )

    def surely_moved(bit: int) -> bool:
        site = sites[bit]
        differ = codewords[:, site] != codewords[:, bit]
        twins = (codewords == codewords[:, [site]]).all(axis=0).sum()
        agreement = spins[:, bit] * codewords[:, site]
        evidence = (agreement * counts)[differ].sum() / np.sqrt(max(counts[differ].sum(), 1))
        right = np.mean(agreement > 0)
        return bool(reads[bit, site] and twins == 1 and evidence > _MOVED_SIGMAS and right >= 0.95)

    moved: dict[int, int] = {}
    for first in bits[bits != sites].tolist():
        cycle = [first]
        while sites[cycle[-1]] != first and first not in moved:
            cycle.append(int(sites[cycle[-1]]))
        sure = [surely_moved(bit) for bit in cycle]
        # A qubit that cannot be read goes wherever the others leave room.
        if 2 * sum(sure) >= len(sure) and all(each or not reads[bit].any() for bit, each in zip(cycle, sure)):
            moved |= {bit: int(sites[bit]) for bit in cycle}
    return dict(sorted(moved.items()))


def where_they_stand(moved: dict[int, int]) -> str:
    """A clause on the first few of the `moved` bits."""
    first = ", ".join(f"bit {bit} holds site {site}" for bit, site in list(moved.items())[:6])
    return first + (f", and {len(moved) - 6} more" if len(moved) > 6 else "")


def parse_order(text: str, width: int) -> Array:
    """For each of `width` sites its bit, from a `text` of pairs BIT:SITE, like `3:7,7:3`."""
    pairs = [re.fullmatch(r"(\d{1,4}):(\d{1,4})", item) for item in re.split(r"[,;\s]+", str(text).strip())]
    bits, sites = ([int(pair[end]) for pair in pairs if pair] for end in (1, 2))
    if not all(pairs) or sorted(bits) != sorted(set(sites)) or max(bits) >= width:
        raise InputError(
            f"--reorder is {text!r}. Give BIT:SITE for each bit that moves, like 3:7,7:3, with each number once on "
            f"each side, and under {width}."
        )
    order = np.arange(width)
    order[sites] = bits
    return order
