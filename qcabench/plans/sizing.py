"""Sizing a plan's shots to a budget of QPU seconds, and the precision that they will give."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from qcabench.errors import InputError
from qcabench.plans.plan import Plan

# The factors on a suite's shots that a budget can choose from. Neighbours differ by under 1%.
_SCALES = np.geomspace(1 / 256, 256, 2049)[:-1].tolist()
# A coupler's relative error is this over the root of its pass's information. It is measured: benchmarks/first_run.py.
_COUPLER_NOISE = 1.2


def sized_plan(make: Callable[[float], Plan], budget: float) -> Plan:
    """The plan with the most shots whose quote is within `budget`. `make` gives that for a factor on the shots."""
    least = make(_SCALES[0])
    if not least.qpu_seconds:
        raise InputError(
            "--qpu-seconds needs a device with a quote. Name one with --backend or --noise, or give --shots instead."
        )
    if least.qpu_seconds > budget:
        raise InputError(
            f"{budget:g} QPU seconds are too few for this run. The least that would do is "
            f"{math.ceil(least.qpu_seconds)}. "
            "Raise --qpu-seconds to that, or use fewer qubits."
        )

    def quote(scale: float) -> float:
        try:
            return make(scale).qpu_seconds or 0
        except InputError:  # More shots than a run may have.
            return math.inf

    return make(_SCALES[bisect.bisect(_SCALES, budget, lo=1, key=quote) - 1])


def expected_precision(plan: Plan, error: float) -> str:
    """A sentence on how well `plan` will measure a device with this typical `error` per CZ.

    A frozen string decays as e^(−x), with x = 2 · steps · 16/15 · error. A shot tells x² / (e^(2x) − 1) about ln x.
    """
    decays = [
        (c.shots, min(2 * c.steps * 16 / 15 * error, 50))
        for c in plan.circuits
        if c.kind == "frozen" and c.steps
    ]
    if not decays:
        shots = min(circuit.shots for circuit in plan.circuits if circuit.kind != "frozen")
        return f"Expect each mean to within ±{2 / math.sqrt(shots):.2g}, as a 95% interval."
    information = sum(shots * x * x / math.expm1(2 * x) for shots, x in decays) / len(plan.passes)
    coupler = _COUPLER_NOISE / math.sqrt(information)
    return f"Expect a typical coupler's error to about {coupler:.1%} of itself (rms). The headline is closer."
