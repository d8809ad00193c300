"""Making runs to test on."""

import numpy as np

import qcabench
from qcabench.analysis.stored import current_analysis
from qcabench.exact.sampler import sample
from qcabench.folder.run_folder import RunFolder
from qcabench.report.explain import explained

LABEL = '=1+1 <script>alert("$x^$")</script>'
SETTINGS = {
    "backend": "gaussian",
    "noise": 0.003,
    "qubits": 8,
    "shots": 1024,
    "suite": "quick",
    "steps": [0, 2, 8, 32],
}


def same_shots(first, second):
    first, second = qcabench.Run(first).shots(), qcabench.Run(second).shots()
    return first.keys() == second.keys() and all(np.array_equal(first[name], second[name]) for name in first)


def sampled_bits(plan, noise_of, rng):
    """Raw bits by circuit id, for a plan of one chain, from the exact sampler with `noise_of(circuit)`."""
    (chain,) = plan.chains
    return {c.id: sample(plan.spec(c, chain), noise_of(c), c.shots, rng, c.flips()) for c in plan.circuits}


def executed(folder, **settings):
    run = qcabench.plan(folder, **settings)
    run.submit()
    return run


def result_of(run):
    return explained(current_analysis(RunFolder(run)).result)


def analysed(folder, **settings):
    return result_of(executed(folder, **settings))
