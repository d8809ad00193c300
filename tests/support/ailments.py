"""Exported suites played on the trajectory simulator, and analysed as an import of their shots would be."""

import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from planted import Outcome
from trajectories import Ailments, play_export, read_export

import qcabench
from qcabench.folder.batches import Batch, Origin, Shots
from qcabench.folder.run_folder import RunFolder
from qcabench.model import text_bits


def rises_halfway(moment, pair):
    return 1.3 if moment > 0.5 else 1


def qubit_2_bad_for_a_quarter(moment, pair):
    return 5 if 0.3 < moment < 0.55 and 2 in pair else 1


class Export:
    """A plan's export with this many twirls, or none."""

    def __init__(self, twirls=8, **settings):
        with tempfile.TemporaryDirectory() as folder:
            run = qcabench.plan(Path(folder, "run"), **{"qubits": 6} | settings)
            run.export(Path(folder, "files"), twirls=twirls or 0)
            self.plan = RunFolder(run).plan
            self.rows, self.circuits = read_export(Path(folder, "files"))
        self.twirled = twirls is not None

    def runs(self, ailments, rng, count):
        """The analysis of each of `count` runs."""
        played = play_export(self.rows, self.circuits, ailments, rng, count)
        for run in range(count):
            batches = defaultdict(list)
            for place, (row, bits) in enumerate(zip(self.rows, played)):
                circuit, _, twirl = row["id"].partition("-w")
                twirl = int(twirl) if twirl else None
                origin = Origin(circuit=circuit, source=row["id"], place=place, simulated=True, twirl=twirl)
                shots = Shots(bits[run], np.array([row["shots"]]), text_bits(row["mask"])[None], self.twirled)
                batches[circuit].append(Batch(shots, origin))
            yield Outcome(self.plan, batches, self.twirled)

    def truth(self, ailments: Ailments):
        """The mean error per CZ of the running circuits: Pauli errors, leaks, and what a twirl makes of the rest."""
        bonds, qubits = self.plan.chains[0].automaton.bonds, self.plan.qubits
        factor = ailments.error_factor or (lambda moment, pair: 1)
        gates = ailments.error * np.mean(
            [factor(moment, pair) for moment in np.arange(0.5, 200) / 200 for pair in bonds]
        )
        leaks = np.broadcast_to(ailments.leakage, qubits)[np.array(bonds)].sum(axis=1).mean()
        deepest = max((row["steps"], n) for n, row in enumerate(self.rows) if row["kind"] == "running")[1]
        ideal, played = (self.circuits[deepest].matrices(scale)[1:-1] for scale in (1, ailments.ry_scale))
        pulses = 1 - np.abs(np.einsum("lqab,lqab->lq", ideal.conj(), played) / 2) ** 2
        z = np.broadcast_to(ailments.z_phases, qubits) / 2
        each_layer = pulses.mean(axis=0).sum() + (np.sin(z / 2) ** 2).sum() + qubits * 0.75 * ailments.decay
        return (
            gates
            + leaks
            + np.mean(np.sin(np.divide(ailments.zz_phases, 2)) ** 2)
            + 2 * each_layer / len(bonds)
        )
