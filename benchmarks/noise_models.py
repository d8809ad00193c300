"""The tables of docs/validation.md on noise models: python -m benchmarks.noise_models [TABLE …] [--repeats 20]

Every shot is simulated: on 6 qubits by Aer, and on 100 by the exact sampler.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from planted import (
    as_array,
)
from planted_models import brickwork_zz, judged, truth

import qcabench
from benchmarks.printing import table
from qcabench.model.noise import NoiseModel
from qcabench.result.rows import Estimate


def predictions(repeats, folder):
    rows, rng = [], np.random.default_rng(1)
    for name, planted in {"with crosstalk": truth(6), "with none": truth(6, crosstalk=0)}.items():
        layers, misses = list(planted.maps()), []
        ideal, noisy = brickwork_zz(layers, 40), brickwork_zz(layers, 40, planted.maps())
        for number in range(repeats):
            report = planted.run(folder / f"{name}-{number}", rng).report()
            found = (
                brickwork_zz(layers, 40, report.noise_maps()),
                brickwork_zz(layers, 40, None, report.aer_noise_model()),
            )
            misses.append((ideal - np.array(found)) / (ideal - noisy) - 1)
        spread = [f"{mean:+.1%} ± {std:.1%}" for mean, std in zip(np.mean(misses, 0), np.std(misses, 0))]
        rows.append((name, f"{1 - noisy / ideal:.0%}", *spread))
    table(("6 qubits", "⟨ZZ⟩ falls by", "Error of the maps' loss", "Of the Aer model's"), rows)


def verdicts(repeats, folder):
    planted, rng = truth(100, 0.003, 0.002), np.random.default_rng(2)
    runs = [judged(planted.run(folder / f"wide-{number}", rng), planted) for number in range(repeats)]
    rows = []
    for label, factor in {"true": 1, "half": 2, "no crosstalk": 1}.items():
        value, low, high = as_array([Estimate(**each[label]["running_over_model"]) for each in runs])
        holds, differing = (
            np.mean((low < factor) & (factor < high)),
            np.mean([each[label]["differing"] for each in runs]),
        )
        rows.append(
            (
                label,
                f"{value.mean():.3f} ± {np.mean(high - low) / 2:.3f}",
                f"{factor}: {holds:.0%}",
                f"{differing:.1f}",
            )
        )
    table(("100 qubits, model", "Factor, 95% interval", "It holds", "Parts that differ"), rows)


def copies(repeats, folder):
    """How the exported rates, and a run with --noise DIR, compare with the run that they copy."""
    rows = []
    for name, planted in {
        "with crosstalk": truth(100, 0.003, 0.002),
        "with none": truth(100, 0.003, 0),
    }.items():
        rng, ratios = np.random.default_rng(3), []
        for number in range(repeats):
            run = planted.run(folder / f"source-{name}-{number}", rng)
            report = run.report()
            copy = qcabench.run(folder / f"copy-{name}-{number}", noise=run, qubits=100, seed=number)
            terms = [each.to_sparse_list() for each in report.noise_maps().values()]
            exported = NoiseModel.of_terms(qcabench.Automaton(100), terms).error_per_cz
            frozen = report.data["frozen_error_per_cz"]["value"]
            ratios.append(
                [exported / planted.device.truth, copy.data["frozen_error_per_cz"]["value"] / frozen]
            )
        rows.append(
            (
                name,
                *(f"{mean - 1:+.1%} ± {std:.1%}" for mean, std in zip(np.mean(ratios, 0), np.std(ratios, 0))),
            )
        )
    table(("100 qubits", "The maps' error per CZ, against the truth", "A copy's, against its source"), rows)


if __name__ == "__main__":
    tables = {each.__name__: each for each in (predictions, verdicts, copies)}
    parser = argparse.ArgumentParser()
    parser.add_argument("tables", nargs="*", default=list(tables))
    parser.add_argument("--repeats", type=int, default=20)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as path:
        for name in arguments.tables:
            tables[name](arguments.repeats, Path(path))
