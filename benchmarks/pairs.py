"""The tables of docs/validation.md on pairs, readout and swaps: python -m benchmarks.pairs [TABLE …] [--repeats 100]

Every shot is simulated: on the whole chip by the exact sampler, and elsewhere by Aer or by trajectories.py.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from planted import PlantedDevice, as_array, pauli_channel
from planted_pairs import (
    CHIP_PAIRS,
    ERROR,
    NO_PAIRS,
    PAIR_ERROR,
    READOUT,
    SPLITS,
    in_two_jobs,
    on_the_chip,
    phases_beside_swaps,
    with_no_pair,
    with_pair,
)
from threadpoolctl import threadpool_limits

from benchmarks.printing import table

SHORT_PAIRS = {
    "ZZ on 1 and 4": ("ZZ",),
    "XX on 1 and 5": ("XX", PAIR_ERROR, (1, 5)),
    "XY on 2 and 4": ("XY", PAIR_ERROR, (2, 4)),
    "1% of ZZ on 1 and 4, with the gate 0–1": ("ZZ", 0.01, (1, 4), (0,)),
}


def score_cells(runs, truth, *events):
    """The headline's bias, interval and coverage, and the share of the `runs` with each of the `events`."""
    value, low, high = as_array([run.error for run in runs]) / truth
    shares = (f"{np.mean(each):.0%}" for each in ((low < 1) & (high > 1), *events))
    return f"{value.mean() - 1:+.1%}", f"±{np.mean(high - low) / 2:.1%}", *shares


def on_a_short_chain(repeats, name):
    rng = np.random.default_rng(list(name.encode()))
    with threadpool_limits(1):
        device = with_pair(*SHORT_PAIRS[name])
        runs = [device.score(device.shots(rng, READOUT)) for _ in range(repeats)]
    (sites,) = {sites for sites, _ in device.distant}
    alone = [
        [(each.kind, tuple(each.qubits)) for each in run.named] == [("crosstalk", sites)] for run in runs
    ]
    return name, *score_cells(runs, device.truth, alone, [run.verdict == "poor" for run in runs])


def swaps(repeats, twirls):
    return twirls or "none", *(
        f"{1000 * miss:.1f} mrad; {held:.0%}" for miss, held in zip(*phases_beside_swaps(repeats, twirls))
    )


def readout_drift(repeats, name):
    rng = np.random.default_rng(list(name.encode()))
    with threadpool_limits(1):
        device = PlantedDevice(lambda bond: pauli_channel(ERROR), qubits=8)
        runs = [in_two_jobs(device, rng, [(0.01, 0.02), (0.02, 0.04)], SPLITS[name]) for _ in range(repeats)]
    named = [[each.kind for each in run.findings] == ["readout_drift"] for run in runs]
    return name, *score_cells(runs, device.truth, named)


_SCORE = "Bias", "95% interval", "Covers"
TABLES = {
    "chip": (
        ("0.1% on a pair of Boston", "Bias", "Scatter", "Named, alone", "Within 25%", "Covers"),
        lambda each, n: each(partial(on_the_chip, n // 5), CHIP_PAIRS),
    ),
    "short": (
        ("On 8 qubits", *_SCORE, "Only the pair is named", "`poor`"),
        lambda each, n: each(partial(on_a_short_chain, n), SHORT_PAIRS),
    ),
    "none": (
        ("No pair, but", "Runs", "A pair is named", "Bursts are named"),
        lambda each, n: each(partial(with_no_pair, n), NO_PAIRS),
    ),
    "swaps": (
        ("Twirls", "Z: rms miss; covers", "ZZ", "Swap angle"),
        lambda each, n: each(partial(swaps, n), (None, 2, 4, 16)),
    ),
    "jobs": (
        ("Of two jobs,", *_SCORE, "Named, alone"),
        lambda each, n: each(partial(readout_drift, n), SPLITS),
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="|".join(TABLES))
    parser.add_argument("--repeats", type=int, default=100)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for chosen in arguments.tables or TABLES:
            heading, rows = TABLES[chosen]
            table(heading, rows(pool.map, arguments.repeats))
