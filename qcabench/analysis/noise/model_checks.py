"""Other tools' noise models, held against the automaton's shots and against our own rates.

A model takes the place of stage 1, as if it were exact, and stage 2 then finds the factor on its rates.
"""

from dataclasses import replace

import numpy as np

from qcabench.analysis.noise.chain_fit import ChainFit, stage_2
from qcabench.analysis.noise.headline import running_over_frozen
from qcabench.analysis.noise.misfit import Residuals
from qcabench.analysis.noise.pair_model import DistantNoise
from qcabench.analysis.noise.parts import Parts
from qcabench.analysis.statistics.replicates import Measured
from qcabench.analysis.statistics.significance import FALSE_ALARM, upper_tail
from qcabench.folder.labelled import ImportedModel
from qcabench.model.arrays import Array
from qcabench.model.noise import CROSSTALK, GATE, NoiseModel
from qcabench.result.checks import MAX_ALLOWANCE
from qcabench.result.noise_rows import ModelDifference, ModelFit, NoiseModelRow

_MOST_DIFFERENCES = 10


def model_row(model: ImportedModel, ours: Parts, allowances: Array | float) -> NoiseModelRow:
    """How `model` fares on the run whose fits are `ours`, and whose parts have these systematic `allowances`."""
    theirs = Parts([_with_model(fit, noise) for fit, noise in zip(ours.fits, model.chains)])
    width = theirs.channels.part_at.shape[1]
    residuals = [
        fit.running.residuals.moved(fit.data.chain.layout, width)
        for fit in theirs.fits
        if fit.running and fit.running.converged and fit.running.residuals
    ]
    errors = [noise.error_per_cz for noise in model.chains]
    differences = _differences(ours, theirs, allowances)
    return NoiseModelRow(
        label=model.label,
        error_per_cz=float(np.dot(errors, theirs.shares)) if theirs.weights.any() else None,
        running_over_model=running_over_frozen(theirs),
        fit=_fit(Residuals.total(residuals)) if residuals else None,
        differing=len(differences),
        differences=differences[:_MOST_DIFFERENCES],
    )


def _with_model(fit: ChainFit, noise: NoiseModel) -> ChainFit:
    """The chain of `fit`, with the rates of `noise` for those of stage 1, and its stage 2 made anew."""
    if fit.frozen is None:
        return fit
    own = len(fit.channels)
    rates = noise.with_halves(np.arange(len(noise.rates)) >= own).rates
    frozen = fit.frozen._replace(rates=Measured.exact(rates[:own]))
    distant = None
    if len(rates) > own and rates.sum() > 0:
        distant = DistantNoise(noise.channels, (noise.rates - rates) / rates.sum())
    return replace(
        fit, frozen=frozen, running=None if fit.fault else stage_2(fit.data, frozen, True, distant)
    )


def _fit(residuals: Residuals) -> ModelFit:
    return ModelFit(
        verdict="poor" if residuals.size > MAX_ALLOWANCE else "good",
        statistic=residuals.statistic,
        p_value=residuals.p_value,
        misfit=residuals.rms,
    )


def _differences(ours: Parts, theirs: Parts, allowances: Array | float) -> list[ModelDifference]:
    """The couplers and the crosstalk between neighbours that differ beyond chance, the largest difference first."""
    # Parts are sorted alike in both, and only ours has distant pairs.
    own, modelled = np.flatnonzero(~ours.distant), theirs.errors.value
    tested = ours.measured[own] & np.isin(ours.kinds[own], [GATE, CROSSTALK])
    measured, estimates = ours.errors.value[own], ours.estimates(ours.errors, allowances)
    gaps = np.abs(modelled - measured)
    beyond = gaps - np.broadcast_to(allowances, ours.kinds.shape)[own] * np.abs(measured)
    chances = 2 * tested.sum() * upper_tail(beyond, ours.sigmas(ours.errors)[own], ours.dof)
    return [
        ModelDifference(
            kind="coupler" if theirs.kinds[part] == GATE else "crosstalk",
            qubits=theirs.qubits[part].tolist(),
            model=modelled[part],
            measured=estimates[own[part]],
        )
        for part in np.argsort(-gaps)
        if tested[part] and chances[part] < FALSE_ALARM
    ]
