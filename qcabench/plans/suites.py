"""The suites: which circuits one chain is to run, how deep, and how its shots are shared among them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qcabench.errors import InputError
from qcabench.model import paulis, states
from qcabench.model.automaton import Automaton, has_exact_score, rotated_frame, takes_general_template
from qcabench.model.noise import sublayer_count
from qcabench.model.observables import Charge, conserved_charges
from qcabench.plans.experiment import Experiment, centre_state, covering_bases
from qcabench.plans.ids import hashed_bytes
from qcabench.plans.plan import Kind, PlannedCircuit
from qcabench.plans.settings import Settings
from qcabench.plans.starting_states import charge_states, mixture_strings

DEFAULT_ERROR = 0.003
# Depths are rounded down to these, so that a day's change in calibration seldom changes the plan. The last is
# the greatest depth: 384 layers on 100 qubits come near to the largest request that IBM takes.
_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)
# A frozen step is 2 gates, and each damps by 16/15 of its error. So x = 0.64 at this many steps times the error.
_FROZEN_STEPS_TIMES_ERROR = 0.3
# Q1 decays by about 10 times a depolarising error in a step of the general template. Its shot noise hardly changes, so
# shots tell most at x = 1. Such a step has four times the layers of a frozen one.
_MIXTURE_STEPS_TIMES_ERROR = 0.1
# The middle depths serve couplers, or a whole device, that is this many times worse than expected.
_MIDDLE_RATIO = 8
# Four layers leave signal on a coupler that is a hundred times worse than 0.3%.
_SHALLOW_STEPS = 2
# A coupler that is known to be worse than this keeps too little after four layers, so it gets two.
_VERY_BAD_ERROR = 0.1
# One bad coupler must not make the whole chain's circuits shallow, so none counts for more medians than this.
_MAX_MEDIANS = 3


class Depths(NamedTuple):
    """How deep a suite goes, in steps.

    A mean that decays as e^(−x) tells x²/(e^(2x) − 1) a shot about its rate. That is greatest at x = 0.8, and within
    a tenth of that from x = 0.5 to 1.2. So most shots belong at one depth, which goes as 1/error.
    """

    frozen: list[int]
    """Deepest first."""
    running_deep: int
    running_middle: int
    very_bad: bool = False
    """Whether some coupler is so bad that it rests on the shallowest circuits alone."""

    @classmethod
    def for_error(cls, error: float, worst: float = 0.0) -> "Depths":
        """The depths that suit this typical `error` per CZ, and the `worst` coupler that is known."""
        very_bad = worst > _VERY_BAD_ERROR
        deep = _rounded_down(_FROZEN_STEPS_TIMES_ERROR / error)
        frozen = {deep, _rounded_down(deep / _MIDDLE_RATIO), 1 if very_bad else min(_SHALLOW_STEPS, deep)}
        running = _rounded_down(deep / 2)  # A running string meets about twice the gates of a frozen one.
        return cls(sorted(frozen, reverse=True), running, _rounded_down(running / _MIDDLE_RATIO), very_bad)


def mixture_depths(error: float) -> list[int]:
    """Those that suit this `error` per CZ, deepest last. The two shallower ones give the shape of the decay."""
    deep = min(_rounded_down(_MIXTURE_STEPS_TIMES_ERROR / error), _LADDER[-1] // 4)
    return sorted({deep // 4, deep // 2, deep} - {0})


def typical_error(errors: Sequence[float]) -> float:
    """The error per CZ to plan for, from each coupler's calibrated one in `errors`."""
    return float(np.minimum(errors, _MAX_MEDIANS * np.median(errors)).mean())


def _rounded_down(steps: float) -> int:
    return max((rung for rung in _LADDER if rung <= steps * (1 + 1e-9)), default=_LADDER[0])


# Default shots are a multiple of this, so that circuits with different counts can share a job.
SHOT_UNIT = 64
# A tight budget needs finer steps, or the circuits that tell least would take most of it.
_BUDGET_UNIT = 32
MAX_EXPERIMENT_QUBITS = 256
# An orthogonal array: over its nine rows, any two of four sites in a row get every pair of letters.
FROZEN_BASES = tuple(
    "".join("XYZ"[letter % 3] for letter in (a, b, a + b, a + 2 * b)) for a in range(3) for b in range(3)
)

# One excitation in every eight sites: the state of the pictures, and of postselection.
_WALL_STATE = "00010000"
# The depths of its pictures, beside the two at which all running circuits are read.
_PICTURED = (0, 1, 2, 4)
# Beside an echo, running circuits are only pictures.
_NOT_FREE_DEPTHS = (0, 1, 2, 4, 8)
# State, basis, and share of the running shots. The first tells twice as much as any other, but stays a product
# state and hardly feels dephasing. The second feels that most, and the last alone feels X errors more than Y.
_RUNNING = (("0", "Z", 7), ("+", "X", 7), (_WALL_STATE, "Z", 2), ("r", "Y", 1))
RUNNING_STATES = len(_RUNNING)
# These also run with no twirl, at the deepest depth. + feels stray phases most, but on a short chain has next to no
# signal at some depths. 0 has its whole signal at every depth.
_PLAIN = (("+", "X"), ("0", "Z"))
# How often a kind's circuits are repeated, and at how many of its deepest depths. Two repeats show drift and
# leakage. The running circuits are few, so they need more to sample the run evenly.
_REPEATS: dict[Kind, tuple[int, int]] = {"frozen": (2, 2), "running": (4, 1), "plain": (4, 1)}
# Depths and their shots. Each fixes the phases well enough to count the whole turns at the next. The last gives about
# 1.5 mrad.
_PHASE_SHOTS = {1: 256, 4: 256, 16: 576}
# Twelve gates read a swap angle to 4 mrad, and up to 0.13 rad. In many more, unequal Z phases would stall the swap.
_SWAP_STEPS, _SWAP_SHOTS = 6, 448

# The suite charges has this many depths. Deeper than the second number, 60 qubits would need several requests for one.
_CHARGE_DEPTHS, _DEEPEST_CHARGE = 8, 28
# Its standard error, as a share of a charge, for a 95% interval of ±4.3%. Terms that go together can make that ±5%.
# The shots of a circuit stay in this range, so a short chain is less sharp.
_CHARGE_SIGMA, _CHARGE_SHOTS = 0.022, (128, 2048)


class Suite(NamedTuple):
    circuits: list[PlannedCircuit]
    charge_states: dict[str, str]


class _Recipe(NamedTuple):
    shots: int
    """For the whole suite if `weighted`, and otherwise for each circuit."""
    weighted: bool
    depth_scale: float
    """The deepest circuits' share of the depth that tells most."""
    charge_support: int
    echo_depths: tuple[int, ...]
    echo_states: int
    mixture_strings: int
    unit: int = SHOT_UNIT


_RECIPES = {
    "quick": _Recipe(128, False, 1 / 4, 2, (0, 1, 2), 12, 12),
    "standard": _Recipe(38_000, True, 1, 3, (0, 1, 2, 4), 36, 32),
    "full": _Recipe(320_000, True, 1, 5, (0, 1, 2, 4), 72, 64),
    "experiment": _Recipe(4096, False, 1 / 4, 0, (0, 1, 2), 12, 12),
    "charges": _Recipe(512, False, 1, 5, (), 0, 0),
}


class _Shares(NamedTuple):
    """The part of a weighted suite's shots that each group of circuits gets. benchmarks/rival.py measures the cost."""

    readout: float = 0.03
    frozen_shallow: float = 0.03
    frozen_middle: float = 0.13
    frozen_deep: float = 0.425
    pictures: float = 0.015
    running_middle: float = 0.03
    running_deep: float = 0.245
    plain: float = 0.05
    charges: float = 0.05
    mixture_shallow: float = 0.08
    mixture_deep: float = 0.29


# Circuits, each with its share of the suite's shots.
_Weighted = dict[PlannedCircuit, float]


def build_suite(
    automaton: Automaton,
    settings: Settings,
    expected_error: float,
    worst_error: float = 0.0,
    scale: float = 1.0,
) -> Suite:
    """The circuits for one chain, with a letter for each site.

    Args:
        automaton: What the chain runs.
        settings: The suite, and any depths and shots that replace its own.
        expected_error: The error per CZ that sets the suite's own depths.
        worst_error: That of the worst coupler, if a calibration gives it.
        scale: A factor on the suite's shots, to meet a budget.
    """
    recipe = _RECIPES[settings.suite]
    if settings.qpu_seconds:
        unit = SHOT_UNIT if scale >= 1 else _BUDGET_UNIT
        recipe = recipe._replace(shots=max(round(scale * recipe.shots / unit), 1) * unit, unit=unit)
    depths = Depths.for_error(expected_error / recipe.depth_scale, worst_error)
    given, chosen = settings.steps, dict[str, str]()
    phases = _phases(automaton, settings.shots) if settings.phases or settings.suite == "full" else []
    if settings.own_experiment:
        shots = settings.shots or recipe.shots
        once = [replace(circuit, shots=shots) for circuit in _experiment(automaton, settings)]
        # A folded circuit's mean counts a third as much as an unfolded one's, so it needs fewer shots.
        folded = [
            replace(each, kind="folded", shots=max(shots // 2, 2))
            for each in once
            if each.steps and settings.fold
        ]
        return Suite([*once, *folded, _readout(automaton, settings.shots or shots // 2), *phases], {})
    if settings.suite == "charges":
        chosen, circuits_in_time = _charges_in_time(automaton, settings, depths.running_deep, scale)
        return Suite(
            [*circuits_in_time, _readout(automaton, settings.shots or recipe.shots), *phases], chosen
        )
    general = takes_general_template(automaton)
    if settings.suite == "experiment":
        _check_network_size(automaton.qubits)
        circuits = _experiment(automaton, settings)
    elif general:
        circuits = _pictures(automaton.qubits, [each for each in _PICTURED if each in (given or _PICTURED)])
    elif automaton.free:
        chosen = charge_states(rotated_frame(automaton), recipe.charge_support)
        circuits = _running(automaton.qubits, depths, given) | _charges(automaton, chosen, depths, given)
        if recipe.weighted and settings.twirl and (deepest := max(circuit.steps for circuit in circuits)):
            twins = [PlannedCircuit("plain", state, deepest, basis) for state, basis in _PLAIN]
            circuits |= _evenly(twins, _Shares().plain)
    else:
        circuits = _pictures(automaton.qubits, given or _NOT_FREE_DEPTHS)
    if general:
        ladder = _spread(given, 2)[::-1] if given else mixture_depths(expected_error / recipe.depth_scale)
        circuits |= _mixture(mixture_strings(automaton, recipe.mixture_strings), ladder)
    if has_exact_score(automaton):
        circuits |= _frozen(automaton, depths, given)
    else:
        circuits |= _echoes(automaton.qubits, recipe, given)

    filled: _Weighted = {}
    for circuit, share in circuits.items():
        state, basis = (paulis.repeat(text, automaton.qubits) for text in (circuit.state, circuit.basis))
        circuit = replace(circuit, state=state, basis=basis)
        filled[circuit] = filled.get(circuit, 0) + share  # On a short chain, two states can be one.
    if recipe.weighted:
        filled = _repeated(filled)
    sized = _with_shots(filled, recipe, settings.shots)
    if settings.qubits == "all" and recipe.weighted and not settings.shots:
        sized = [circuit if circuit.kind == "frozen" else _halved(circuit, recipe.unit) for circuit in sized]
    return Suite(sized + phases, chosen)


def _readout(automaton: Automaton, shots: int) -> PlannedCircuit:
    """What calibrates the readout of a run that is not scored. The schedule repeats it, with other masks."""
    return PlannedCircuit("frozen", "0" * automaton.qubits, 0, "Z" * automaton.qubits, shots=shots)


def _halved(circuit: PlannedCircuit, unit: int) -> PlannedCircuit:
    """The map rests on frozen circuits. The others give one number for the chip, and have two passes to do it in."""
    return replace(circuit, shots=max(circuit.shots // (2 * unit), 1) * unit)


def _repeated(circuits: _Weighted) -> _Weighted:
    """Split the circuits that carry most shots into repeats, which the schedule spreads through the run."""
    deepest = {
        kind: sorted({e.steps for e in circuits if e.kind == kind and e.steps})[::-1] for kind in _REPEATS
    }
    repeated: _Weighted = {}
    for circuit, share in circuits.items():
        count, depths = _REPEATS.get(circuit.kind, (1, 0))
        count = count if circuit.steps in deepest.get(circuit.kind, [])[:depths] else 1
        repeated |= {replace(circuit, repeat=circuit.repeat + more): share / count for more in range(count)}
    return repeated


def _phases(automaton: Automaton, shots: int | None) -> list[PlannedCircuit]:
    filled = partial(paulis.repeat, qubits=automaton.qubits)
    rotations = [
        PlannedCircuit(
            "phase", filled("+"), steps, filled(basis), shots=shots or own, refocused=steps % 2 == 0
        )
        for steps, own in _PHASE_SHOTS.items()
        for basis in ("XZ", "YZ", "ZX", "ZY")
    ]
    return rotations + [
        PlannedCircuit(
            "phase", filled("+0"), _SWAP_STEPS, filled(basis), sublayer, shots=shots or _SWAP_SHOTS
        )
        for sublayer in range(sublayer_count(automaton))
        for basis in "XY"
    ]


def _with_shots(circuits: _Weighted, recipe: _Recipe, given: int | None) -> list[PlannedCircuit]:
    if given or not recipe.weighted:
        return [replace(circuit, shots=given or recipe.shots) for circuit in circuits]
    wanted = np.array(list(circuits.values())) / sum(circuits.values()) * (recipe.shots // recipe.unit)
    # The largest scale at which the rounded counts keep to the budget.
    for scale in np.linspace(2, 0, 201):
        units = np.maximum(np.rint(scale * wanted), 1).astype(int)
        if units.sum() * recipe.unit <= recipe.shots:
            break
    return [replace(circuit, shots=int(count) * recipe.unit) for circuit, count in zip(circuits, units)]


def _evenly(circuits: list[PlannedCircuit], share: float) -> _Weighted:
    return {circuit: share / len(circuits) for circuit in circuits}


def _frozen(automaton: Automaton, depths: Depths, given: list[int] | None) -> _Weighted:
    shares = _Shares()
    by_depth = [shares.frozen_deep, shares.frozen_middle, shares.frozen_shallow * (1 + 2 * depths.very_bad)]
    ladder = _spread(given, 4) if given else depths.frozen
    sublayers = range(sublayer_count(automaton))
    prepared = [(states.zero_state_of(basis), basis) for basis in FROZEN_BASES]
    circuits = _evenly(
        [PlannedCircuit("frozen", state, 0, basis) for state, basis in prepared], shares.readout
    )
    for steps, share in zip(ladder, by_depth):
        group = [
            PlannedCircuit("frozen", state, steps, basis, each)
            for state, basis in prepared
            for each in sublayers
        ]
        circuits |= _evenly(group, share * sum(by_depth) / sum(by_depth[: len(ladder)]))
    return circuits


def _mixture(strings: list[str], ladder: list[int]) -> _Weighted:
    shares = _Shares()
    circuits: _Weighted = {}
    for steps in ladder:
        group = [
            PlannedCircuit("mixture", each, steps, "Z", repeat=strings[:n].count(each))
            for n, each in enumerate(strings)
        ]
        share = shares.mixture_deep if steps == ladder[-1] else shares.mixture_shallow / (len(ladder) - 1)
        circuits |= _evenly(group, share)
    return circuits


def _spread(depths: list[int], ratio: int) -> list[int]:
    """The deepest, and up to two more that are each at least this `ratio` shallower. None is zero."""
    chosen: list[int] = []
    for steps in sorted(filter(None, depths), reverse=True):
        if not chosen or (len(chosen) < 3 and ratio * steps <= chosen[-1]):
            chosen.append(steps)
    return chosen


def _running(qubits: int, depths: Depths, given: list[int] | None) -> _Weighted:
    shares = _Shares()
    circuits = _pictures(qubits, ([0] if 0 in given else []) if given else _PICTURED)
    if given:
        # At t = 0 the other states would only repeat the frozen circuits.
        ladder = [steps for steps in given if steps]
        by_depth = {steps: (shares.running_deep + shares.running_middle) / len(ladder) for steps in ladder}
    else:
        by_depth = {depths.running_middle: shares.running_middle, depths.running_deep: shares.running_deep}
    total = sum(weight for _, _, weight in _RUNNING)
    for steps, share in by_depth.items():
        for state, basis, weight in _RUNNING:
            own = _wall_state(qubits) if state == _WALL_STATE else state
            circuits[PlannedCircuit("running", own, steps, basis)] = share * weight / total
    return circuits


def _pictures(qubits: int, depths: Sequence[int]) -> _Weighted:
    return _evenly(
        [PlannedCircuit("running", _wall_state(qubits), steps, "Z") for steps in depths], _Shares().pictures
    )


def _wall_state(qubits: int) -> str:
    return _WALL_STATE if qubits > _WALL_STATE.index("1") else centre_state(qubits)


def _check_network_size(qubits: int) -> None:
    if qubits > MAX_EXPERIMENT_QUBITS:
        raise InputError(
            f"The experiment's networks stop at {MAX_EXPERIMENT_QUBITS} qubits, not {qubits}. "
            "Use fewer qubits, or give a --state, which leaves them out."
        )


def _experiment(automaton: Automaton, settings: Settings) -> _Weighted:
    experiment = Experiment.of(automaton, settings)
    bases = experiment.bases()
    return _evenly(
        [
            PlannedCircuit("experiment", experiment.state, steps, basis)
            for steps in experiment.depths
            for basis in bases
        ],
        1,
    )


def _charges(
    automaton: Automaton, chosen: dict[str, str], depths: Depths, given: list[int] | None
) -> _Weighted:
    circuits = [
        PlannedCircuit("charge", state, steps, basis)
        for state, (_, bases) in _charge_bases(automaton, chosen).items()
        for basis in bases
        for steps in given or (0, depths.running_middle, depths.running_deep)
    ]
    return _evenly(circuits, _Shares().charges)


def _charge_bases(automaton: Automaton, chosen: dict[str, str]) -> dict[str, tuple[list[Charge], list[str]]]:
    """For each of the `chosen` states: the charges that it serves, and the bases that measure their terms."""
    charges, found = conserved_charges(rotated_frame(automaton)), {}
    for state in dict.fromkeys(chosen.values()):
        own = [each for each in charges if chosen.get(each.name) == state]
        found[state] = own, covering_bases(np.vstack([each.codes for each in own]))
    return found


def _charges_in_time(
    automaton: Automaton, settings: Settings, deepest: int, scale: float
) -> tuple[dict[str, str], list[PlannedCircuit]]:
    """The state of each charge, and circuits that follow it to the `deepest` step, with this `scale` on their shots.

    A term of weight w that m bases measure adds w²/(m n) to the variance of its charge, for n shots in each basis.
    """
    if not automaton.free:
        raise InputError(
            "The suite charges needs a free V, since no other conserves more than Q1. To follow the charges of the "
            "nearest free V, drop --suite, and give a --state and --pauli Q1 Q2."
        )
    chosen = charge_states(rotated_frame(automaton), _RECIPES["charges"].charge_support)
    circuits, qubits = [], automaton.qubits
    last = max(min(deepest, _DEEPEST_CHARGE), _CHARGE_DEPTHS - 1)
    depths = settings.steps or [number * last // (_CHARGE_DEPTHS - 1) for number in range(_CHARGE_DEPTHS)]
    for pattern, (charges, bases) in _charge_bases(automaton, chosen).items():
        state, needed = paulis.repeat(pattern, qubits), 0
        bloch = states.bloch_vectors(state, qubits)
        for charge in charges:
            ideal = charge.weights @ states.product_expectations(bloch, charge.codes)
            covering = sum(paulis.measured_in(basis, charge.codes) for basis in bases)
            needed = max(needed, np.sum(charge.weights**2 / covering) / (_CHARGE_SIGMA * ideal) ** 2)
        shots = SHOT_UNIT * math.ceil(scale * np.clip(needed, *_CHARGE_SHOTS) / SHOT_UNIT)
        circuits += [
            PlannedCircuit("charge", state, steps, basis, shots=settings.shots or shots)
            for steps in depths
            for basis in bases
        ]
    return chosen, circuits


def _echoes(qubits: int, recipe: _Recipe, given: list[int] | None) -> _Weighted:
    circuits = [
        PlannedCircuit("echo", state, steps, states.basis_of(state))
        for steps in sorted({0, *(given or recipe.echo_depths)})
        for state in _echo_states(qubits, recipe.echo_states)
    ]
    return _evenly(circuits, 1)


def _echo_states(qubits: int, count: int) -> list[str]:
    """Random product states in which each site takes each of the six letters equally often."""
    keys = hashed_bytes(f"echo/{qubits}/{count}", 4 * count * qubits).view("<u4").reshape(count, qubits)
    letters = np.array(list(states.STATE_LETTERS))[np.argsort(keys, axis=0, kind="stable") % 6]
    return list(dict.fromkeys("".join(row) for row in letters))
