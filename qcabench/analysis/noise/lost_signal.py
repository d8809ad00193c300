"""The parts of a chain that leave the frozen circuits no signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qcabench.analysis.noise.frozen_design import FrozenDesign
from qcabench.analysis.observer import Observed, Observer
from qcabench.analysis.samples import Sample
from qcabench.model.arrays import Array

# A mean is told from zero at this many standard errors, which chance passes once in 30,000.
_SIGNAL_SIGMAS = 4


class LostSignal(NamedTuple):
    silent_sites: tuple[int, ...] = ()
    """Sites that read well at t = 0, and have no signal left at the next depth."""
    unreadable_sites: tuple[int, ...] = ()
    bonds: tuple[int, ...] = ()
    """The bonds whose errors cannot be measured for either reason."""

    @property
    def sites(self) -> tuple[int, ...]:
        return tuple(sorted({*self.silent_sites, *self.unreadable_sites}))


def find_lost_signal(
    design: FrozenDesign, samples: Sequence[Sample], observed: Observed, observer: Observer
) -> LostSignal:
    """Look at each site's spin in the shallowest circuits with gates.

    Args:
        design: Gives the chain, and whether the sub-layers played apart.
        samples: The frozen circuits.
        observed: Their strings, as the design lists them.
        observer: The chain's readout calibration.
    """
    bonds, qubits = np.array(design.automaton.bonds), design.automaton.qubits
    spins = observed.means.value.reshape(len(samples), -1)[:, :qubits]
    silent_sites = np.zeros(qubits, dtype=bool)
    lost_bonds = observer.unreadable[bonds].any(axis=1)
    for sublayer in {sample.spec.sublayer for sample in samples if sample.spec.steps}:
        own = [
            n for n, sample in enumerate(samples) if sample.spec.steps and sample.spec.sublayer == sublayer
        ]
        least = min(samples[number].spec.steps for number in own)
        shallowest = [number for number in own if samples[number].spec.steps == least]
        silent = _silent(
            [samples[number] for number in shallowest], spins[shallowest], observer, design.separate
        )
        played = slice(None) if sublayer is None else slice(sublayer, None, 2)
        lost_bonds[played] |= silent[bonds[played]].any(axis=1)
        silent_sites |= silent
    return LostSignal(
        *(tuple(np.flatnonzero(each).tolist()) for each in (silent_sites, observer.unreadable, lost_bonds))
    )


def _silent(samples: list[Sample], spins: Array, observer: Observer, by_letter: bool) -> Array:
    """Which sites' `spins`[circuit, site], pooled, are lost in shot noise.

    A contrast of twice that noise is asked for, so that it is the gates that lost the signal. With
    `by_letter`, X and Y are pooled without Z: a CZ that does nothing, once twirled, spares Z alone.
    """
    letters = np.array([list(sample.spec.basis) for sample in samples])
    counted = letters != "Z" if by_letter else np.ones(spins.shape, dtype=bool)
    shots = np.array([len(sample) for sample in samples]) @ counted
    signal = (spins * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    floor = _SIGNAL_SIGMAS / np.sqrt(np.maximum(shots, 1))
    return np.asarray((signal < floor) & (observer.contrast.value > 2 * floor))
