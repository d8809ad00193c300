"""Conserved charges: ideal, predicted with the fitted noise, and measured."""

from collections.abc import Sequence

import numpy as np

from qcabench.analysis.observations import Observer, Sample, sites_of
from qcabench.analysis.records import ChargeRow
from qcabench.analysis.running import readout_factors
from qcabench.analysis.score import Score
from qcabench.analysis.statistics import REPLICATES, Measured, holm, interval, upper_tail
from qcabench.exact.noisy import NoisyPairs, PairQuery
from qcabench.model import paulis, states
from qcabench.model.arrays import Array
from qcabench.model.charges import Charge, conserved_charges
from qcabench.model.noise import log_fidelities


def charge_rows(
    samples: Sequence[Sample], charge_states: dict[str, str], observer: Observer, score: Score
) -> list[ChargeRow]:
    """A row for each charge and depth whose every term has shots."""
    if not samples:
        return []
    automaton = samples[0].spec.automaton
    rows, p_values, queries, charges = [], [], [], []
    for charge in conserved_charges(automaton):
        if charge.name not in charge_states:
            continue
        state = paulis.repeat(charge_states[charge.name], automaton.qubits)
        terms = states.product_expectations(states.bloch_vectors(state, automaton.qubits), charge.codes)
        expected, sites = round(float(charge.weights @ terms), 12), sites_of(charge.codes)
        for steps in sorted({sample.spec.steps for sample in samples}):
            chosen = [s for s in samples if s.spec.state == state and s.spec.steps == steps]
            if measured := _measure(charge, sites, chosen, observer):
                # With no shot out of line, the interval still allows for one.
                sigma = np.hypot(measured.sigma, 2 * np.abs(charge.weights).max() / max(map(len, chosen)))
                estimate = interval(measured.value, sigma, observer.freedom)
                p_values.append(2 * upper_tail(np.abs(measured.value - expected), sigma, observer.freedom))
                queries.append(PairQuery(state, steps, charge.pairs))
                charges.append((charge, sites))
                rows.append(
                    ChargeRow(
                        name=charge.name,
                        steps=steps,
                        state=charge_states[charge.name],
                        expected=expected,
                        predicted=None,
                        measured=estimate,
                        conserved=True,
                    )
                )
    for row, broken in zip(rows, holm(np.array(p_values))):
        row.conserved = not broken
    if rows and score.error_per_cz and score.rates and score.frozen:
        rates = score.rates.value * (score.error_per_cz.value > 0)  # A fit to no decay can dip below zero.
        values = NoisyPairs(automaton, queries).values(log_fidelities(rates)[None])[0]
        pieces = np.split(values, np.cumsum([len(query.pairs) for query in queries]))
        for row, (charge, sites), piece in zip(rows, charges, pieces):
            row.predicted = float(
                charge.weights @ (piece * readout_factors(score.frozen.readout.value, sites))
            )
    return rows


def _measure(charge: Charge, sites: Array, samples: list[Sample], observer: Observer) -> Measured | None:
    """Each term is pooled over all the bases that measure it."""
    letters = np.pad(charge.codes, [(0, 0), (0, 1)])[np.arange(len(sites))[:, None], sites]
    covered = [(paulis.encode(sample.spec.basis + "I")[sites] == letters).all(axis=1) for sample in samples]
    shots = sum((len(sample) * each for sample, each in zip(samples, covered)), np.zeros(len(sites)))
    if not shots.all():
        return None
    value, noise = np.array(0.0), np.zeros(REPLICATES)
    for sample, each in zip(samples, covered):
        if each.any():
            terms, weights = (
                observer.measure(sample, sites[each]),
                (charge.weights * len(sample) / shots)[each],
            )
            value, noise = value + terms.value @ weights, noise + terms.noise @ weights
    return Measured(value, noise)
