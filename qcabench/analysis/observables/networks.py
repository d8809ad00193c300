"""Mutual-information networks of Z outcomes, after Jones et al. (arXiv:2111.00167)."""

from typing import Literal, get_args

import numpy as np
from scipy import special
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from qcabench.analysis.observables.populations import predictable
from qcabench.analysis.observables.postselection import initial_walls, postselected_noise, wall_changes
from qcabench.analysis.samples import Sample
from qcabench.analysis.statistics.estimates import Estimate, interval
from qcabench.analysis.statistics.replicates import jackknife_sigma
from qcabench.exact import dense
from qcabench.exact.jit import spans
from qcabench.exact.walls import WallEvolution
from qcabench.model.arrays import Array
from qcabench.model.spec import CircuitSpec
from qcabench.storage import Record

Measure = Literal["clustering", "path_length", "node_strength", "disparity"]
MEASURES: tuple[Measure, ...] = get_args(Measure)
# Each group costs a search for shortest paths. This many widen an interval by a tenth.
_JACKKNIFE_GROUPS = 16


class NetworkRow(Record):
    steps: int
    measure: Measure
    exact: float | None
    raw: Estimate | None
    postselected: Estimate | None
    postselected_noise: float | None


def mutual_information(z: Array, zz: Array) -> Array:
    """Shannon's, in bits, with a zero diagonal, from ⟨Z_j⟩ and ⟨Z_j Z_k⟩."""
    single = sum(special.entr(np.maximum(1 + a * z, 0) / 2) for a in (1, -1))
    joint = sum(
        special.entr(np.maximum(1 + a * z[:, None] + b * z + a * b * zz, 0) / 4)
        for a in (1, -1)
        for b in (1, -1)
    )
    information = (np.add.outer(single, single) - joint) / np.log(2)
    np.fill_diagonal(information, 0)
    return np.where(information > 1e-12, information, 0.0)


def network_measures(information: Array) -> Array:
    """In the order of MEASURES. The path length of a network in several pieces is infinite."""
    size, squared, strengths = len(information), information @ information, information.sum(axis=1)
    triples = squared.sum() - np.trace(squared)
    clustering = (squared * information).sum() / triples if triples > 1e-24 else 0.0
    lengths = csr_array(np.divide(1, information, out=np.zeros_like(information), where=information > 0))
    path_length = shortest_path(lengths, "FW", directed=False).sum() / (size * (size - 1))
    disparities = np.divide(np.diag(squared), strengths**2, out=np.zeros(size), where=strengths > 0)
    return np.array([clustering, path_length, strengths.mean() / (size - 1), disparities.mean()])


def exact_moments(spec: CircuitSpec) -> tuple[Array, Array]:
    if spec.automaton.free:
        evolution = WallEvolution(spec)
        return evolution.z(), evolution.zz()
    qubits, probabilities = spec.automaton.qubits, dense.distribution(spec)
    z, zz = np.zeros(qubits), np.zeros((qubits, qubits))
    for start, stop in spans(len(probabilities), 1 << 16):
        spins = 1.0 - 2 * (np.arange(start, stop)[:, None] >> np.arange(qubits) & 1)
        z += probabilities[start:stop] @ spins
        zz += spins.T * probabilities[start:stop] @ spins
    return z, zz


def network_rows(sample: Sample) -> list[NetworkRow]:
    spec, bits = sample.spec, sample.bits()
    exact = _finite(exact_moments(spec) if predictable(spec) else None)
    raw = _measured(sample, bits, np.ones(len(bits), dtype=bool))
    kept, noise = _measured(sample, bits, np.zeros(len(bits), dtype=bool)), _finite(None)
    if spec.keeps_walls:
        kept = _measured(sample, bits, wall_changes(spec, bits) == 0)
        noise = _finite(postselected_noise(spec.automaton.qubits, spec.automaton.ring, initial_walls(spec)))
    return [
        NetworkRow(
            steps=spec.steps,
            measure=name,
            exact=exact[k],
            raw=raw[k],
            postselected=kept[k],
            postselected_noise=noise[k],
        )
        for k, name in enumerate(MEASURES)
    ]


def _finite(moments: tuple[Array, Array] | None) -> list[float | None]:
    values = network_measures(mutual_information(*moments)) if moments else np.full(len(MEASURES), np.inf)
    return [float(value) if np.isfinite(value) else None for value in values]


def _measured(sample: Sample, bits: Array, kept: Array) -> list[Estimate | None]:
    """Plug-in values, with intervals from leaving out groups of shots in turn."""
    groups = np.repeat(np.arange(len(sample.group_sizes)) % _JACKKNIFE_GROUPS, sample.group_sizes)
    sums = []
    for group in np.unique(groups[kept]):
        spins = np.pad(1.0 - 2 * bits[kept & (groups == group)], [(0, 0), (0, 1)], constant_values=1)
        sums.append(spins.T @ spins)
    if len(sums) < 2:
        return [None] * len(MEASURES)
    total = np.sum(sums, axis=0)
    moments = [each / each[-1, -1] for each in (total, *(total - part for part in sums))]
    values = np.array(
        [network_measures(mutual_information(each[-1, :-1], each[:-1, :-1])) for each in moments]
    )
    return [
        interval(column[0], jackknife_sigma(column[1:]), len(sums) - 1, (0, np.inf))
        if np.isfinite(column).all()
        else None
        for column in values.T
    ]
