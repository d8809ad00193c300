"""Conserved charges: ideal, predicted with the fitted noise, and measured.

A charge is Σ_k w_k P_k. Each term P_k is pooled over all the bases that measure it, by their shots. The
measured value has the readout's offset removed but not its contrast, and the prediction is made likewise.
"""

from itertools import compress

import numpy as np

from qcabench.analysis.noise_fit import ChainFit
from qcabench.analysis.observables.experiment import pooled_strings
from qcabench.analysis.readout import StringMeans
from qcabench.analysis.statistics import Sample, holm, interval, upper_tail
from qcabench.exact.noisy_pairs import PairQuery
from qcabench.model import paulis, states
from qcabench.model.arrays import Array
from qcabench.model.majorana import sites_of
from qcabench.model.observables import conserved_charges
from qcabench.result.rows import ChargeRow


def charge_rows(fit: ChainFit, predicts: bool) -> list[ChargeRow]:
    """A row for each charge and depth whose every term has shots. If it `predicts`, `fit` gives the noisy values."""
    samples, readout, patterns = fit.data.samples("charge"), fit.data.readout, fit.data.chain.charge_states
    if not samples:
        return []

    def measure(sample: Sample, codes: Array) -> StringMeans:
        return readout.measure_all([sample], [sites_of(codes)])

    automaton, rows, queries, weights, chances = samples[0].spec.automaton, [], [], [], []
    for charge in conserved_charges(automaton):
        if charge.name not in patterns:
            continue
        state = paulis.repeat(patterns[charge.name], automaton.qubits)
        ideal = states.product_expectations(states.bloch_vectors(state, automaton.qubits), charge.codes)
        expected = round(float(charge.weights @ ideal), 12)  # As an estimate is rounded.
        for steps in sorted({sample.spec.steps for sample in samples}):
            chosen = [each for each in samples if each.spec.state == state and each.spec.steps == steps]
            terms, _ = pooled_strings(charge.codes, chosen, measure)
            if not terms.shots.all():
                continue
            total = terms.means @ charge.weights
            # A sigma is at least what one flipped term in one shot does, so that it is never zero.
            sigma = np.hypot(total.sigma, 2 * np.abs(charge.weights).max() / max(map(len, chosen)))
            measured = interval(total.value, sigma, readout.dof)
            rows.append(
                ChargeRow(
                    name=charge.name,
                    steps=steps,
                    state=patterns[charge.name],
                    expected=expected,
                    predicted=None,
                    measured=measured,
                    conserved=True,
                )
            )
            queries.append(PairQuery(state, steps, charge.pairs))
            weights.append(charge.weights)
            chances.append(2 * upper_tail(abs(total.value - expected), sigma, readout.dof))
    for row in compress(rows, holm(np.array(chances))):
        row.conserved = False
    if rows and predicts and fit.frozen:
        for row, own, (_, noisy) in zip(rows, weights, fit.predict(queries)):
            row.predicted = float(own @ noisy)
    return rows
