"""Conserved charges: ideal, predicted with the fitted noise, and measured.

A charge is Σ_k w_k P_k. Each term P_k is pooled over all the bases that measure it, by their shots. The
measured value has the readout's offset removed but not its contrast, and the prediction is made likewise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.noise.score import Score
from qcabench.analysis.observer import Observer
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import Estimate, interval
from qcabench.analysis.statistics.replicates import REPLICATES, Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.exact.noisy import PairQuery
from qcabench.model import paulis, states
from qcabench.model.arrays import Array
from qcabench.model.automaton import Automaton
from qcabench.model.charges import Charge, conserved_charges
from qcabench.model.strings import sites_of
from qcabench.storage import Record


class ChargeRow(Record):
    name: str
    steps: int
    state: str
    expected: float
    predicted: float | None
    """With the fitted noise."""
    measured: Estimate
    conserved: bool
    """Whether the measurement agrees with `expected`, allowing for the number of checks. Readout
    error alone can make it false."""


class _Check(NamedTuple):
    """One charge at one depth."""

    charge: Charge
    query: PairQuery
    expected: float
    value: float
    sigma: float


def charge_rows(data: ChainData, score: Score) -> list[ChargeRow]:
    """A row for each charge and depth whose every term has shots in `data`. `score` has the noise to predict with."""
    checks = _checks(data)
    if not checks:
        return []
    freedom = data.observer.freedom
    gaps = np.array([abs(check.value - check.expected) for check in checks])
    broken = holm(2 * upper_tail(gaps, np.array([check.sigma for check in checks]), freedom))
    predictions = _predictions(checks, data.samples("charge")[0].spec.automaton, score)
    return [
        ChargeRow(
            name=check.charge.name,
            steps=check.query.steps,
            state=data.chain.charge_states[check.charge.name],
            expected=check.expected,
            predicted=predicted,
            measured=interval(check.value, check.sigma, freedom),
            conserved=not is_broken,
        )
        for check, predicted, is_broken in zip(checks, predictions, broken)
    ]


def _checks(data: ChainData) -> list[_Check]:
    samples = data.samples("charge")
    if not samples:
        return []
    automaton, checks = samples[0].spec.automaton, []
    for charge in conserved_charges(automaton):
        if charge.name not in data.chain.charge_states:
            continue
        state = paulis.repeat(data.chain.charge_states[charge.name], automaton.qubits)
        terms = states.product_expectations(states.bloch_vectors(state, automaton.qubits), charge.codes)
        expected = round(float(charge.weights @ terms), 12)  # As an estimate is rounded.
        for steps in sorted({sample.spec.steps for sample in samples}):
            chosen = [s for s in samples if s.spec.state == state and s.spec.steps == steps]
            if measured := _measure(charge, chosen, data.observer):
                # A sigma is at least what one flipped term in one shot does, so that it is never zero.
                one_shot = 2 * np.abs(charge.weights).max() / max(map(len, chosen))
                sigma = float(np.hypot(measured.sigma, one_shot))
                query = PairQuery(state, steps, charge.pairs)
                checks.append(_Check(charge, query, expected, float(measured.value), sigma))
    return checks


def _measure(charge: Charge, samples: Sequence[Sample], observer: Observer) -> Measured | None:
    """None if some term is measured in none of the samples."""
    sites = sites_of(charge.codes)
    letters = np.take_along_axis(np.pad(charge.codes, [(0, 0), (0, 1)]), sites, axis=1)
    covered = [(paulis.encode(sample.spec.basis + "I")[sites] == letters).all(axis=1) for sample in samples]
    shots: Array = sum((len(sample) * each for sample, each in zip(samples, covered)), np.zeros(len(sites)))
    if not shots.all():
        return None
    value, deviations = np.array(0.0), np.zeros(REPLICATES)
    for sample, own in zip(samples, covered):
        if own.any():
            terms = observer.measure(sample, sites[own])
            weights = (charge.weights * len(sample) / shots)[own]
            value = value + terms.value @ weights
            deviations += terms.deviations @ weights
    return Measured(value, deviations)


def _predictions(checks: list[_Check], automaton: Automaton, score: Score) -> Sequence[float | None]:
    if not (score.noise and score.error_per_cz):
        return [None] * len(checks)
    # A fit to no decay can dip below zero.
    noise = score.noise if score.error_per_cz.value > 0 else score.noise.readout_only()
    terms = noise.predict(automaton, [check.query for check in checks])
    return [float(check.charge.weights @ values) for check, values in zip(checks, terms)]
