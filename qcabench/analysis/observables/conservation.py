"""Conserved charges: ideal, predicted with the fitted noise, and measured.

A charge is Σ_k w_k P_k. Each term P_k is pooled over all the bases that measure it, by their shots. The
measured value has the readout's offset removed but not its contrast, and the prediction is made likewise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.chain_data import ChainData
from qcabench.analysis.noise.chain_fit import ChainFit
from qcabench.analysis.observer import Observer
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import interval
from qcabench.analysis.statistics.replicates import REPLICATES, Measured
from qcabench.analysis.statistics.significance import holm, upper_tail
from qcabench.exact.noisy import PairQuery
from qcabench.model import paulis, states
from qcabench.model.arrays import Array
from qcabench.model.charges import Charge, conserved_charges
from qcabench.model.strings import sites_of
from qcabench.result.dynamics_rows import ChargeRow


class _Reading(NamedTuple):
    """One charge at one depth."""

    charge: Charge
    query: PairQuery
    expected: float
    value: float
    sigma: float


def charge_rows(fit: ChainFit, predicts: bool) -> list[ChargeRow]:
    """A row for each charge and depth whose every term has shots. If it `predicts`, `fit` gives the noisy values."""
    data = fit.data
    readings = _readings(data)
    if not readings:
        return []
    dof = data.observer.dof
    gaps = np.array([abs(each.value - each.expected) for each in readings])
    broken = holm(2 * upper_tail(gaps, np.array([each.sigma for each in readings]), dof))
    predictions: list[float | None] = [None] * len(readings)
    if predicts and fit.frozen:
        means = fit.predict([each.query for each in readings])
        predictions = [float(each.charge.weights @ noisy) for each, (_, noisy) in zip(readings, means)]
    return [
        ChargeRow(
            name=each.charge.name,
            steps=each.query.steps,
            state=data.chain.charge_states[each.charge.name],
            expected=each.expected,
            predicted=predicted,
            measured=interval(each.value, each.sigma, dof),
            conserved=not is_broken,
        )
        for each, predicted, is_broken in zip(readings, predictions, broken)
    ]


def _readings(data: ChainData) -> list[_Reading]:
    samples = data.samples("charge")
    if not samples:
        return []
    automaton, readings = samples[0].spec.automaton, []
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
                readings.append(_Reading(charge, query, expected, float(measured.value), sigma))
    return readings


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
