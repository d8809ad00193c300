"""Finding when a series changed. A change is a *shape* that is added to a constant: a jump, an episode or a trend.

Real devices scatter from day to day by more than shot noise. So each test takes the larger of the two, and is
corrected by Bonferroni's method for every shape and series that was tried.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from qcabench.analysis.statistics.replicates import REPLICATES
from qcabench.analysis.statistics.significance import FALSE_ALARM, upper_tail
from qcabench.model.arrays import Array
from qcabench.result.comparison_rows import Kind

# A series needs this many points to tell a trend from a jump, and this many to spare to know its own scatter.
_LEAST_FOR_TREND, _LEAST_DOF = 5, 4
# An episode has one more parameter than a jump, so it must lower χ² by this much more: three sigmas.
_EPISODE_PENALTY = 9.0
_MAX_CHANGES = 6
_TINY = 1e-9


class Shape(NamedTuple):
    kind: Kind
    start: int
    stop: int
    """It covers the runs from `start` up to, but not including, this one."""


class Shapes:
    """Every shape over runs at these `times`, which rise. Each goes from 0 to 1, so its coefficient is the change."""

    def __init__(self, times: Array) -> None:
        count = len(times)
        self.each = [
            Shape("jump" if stop == count else "episode", start, stop)
            for start in range(1, count)
            for stop in range(start + 1, count + 1)
        ]
        self._starts, self._stops = np.array([shape[1:] for shape in self.each]).T
        clock = times - times[0] if times[-1] > times[0] else np.arange(count)
        self._trends = np.empty((0, count))
        if count >= _LEAST_FOR_TREND:
            self.each.append(Shape("trend", 0, count))
            self._trends = clock[None] / clock[-1]
        self._penalties = _EPISODE_PENALTY * np.array([shape.kind == "episode" for shape in self.each])
        # Each kind gets an equal share of the false alarms, so that the many episodes do not hide a jump.
        kinds = [shape.kind for shape in self.each]
        counts = Counter(kinds)
        self._trials = np.array([len(counts) * counts[kind] for kind in kinds])

    def columns(self, chosen: list[int]) -> Array:
        """The `chosen` shapes × runs."""
        runs, own = np.arange(self._trends.shape[1]), [self.each[number] for number in chosen]
        rows = [self._trends[0] if kind == "trend" else (a <= runs) & (runs < b) for kind, a, b in own]
        return np.array(rows, dtype=float).reshape(len(rows), len(runs))

    def _sums(self, values: Array, power: int = 1) -> Array:
        """[shape, …]: Σ shape^`power` · `values`[run, …], by running totals, as there are runs²/2 shapes."""
        totals = np.insert(np.cumsum(values, axis=0), 0, 0, axis=0)
        return np.concatenate([totals[self._stops] - totals[self._starts], self._trends**power @ values])

    def best_in_each(self, values: Array, sigmas: Array, dof: float) -> list[tuple[int, int, float]]:
        """(series, shape, size) for each series that changes, from `values`[run, series] ± `sigmas` with `dof`."""
        weights = np.nan_to_num(sigmas**-2.0) * ~np.isnan(values)
        total = np.maximum(weights.sum(axis=0), _TINY)
        centred = np.nan_to_num(values) - np.nansum(weights * values, axis=0) / total
        spread = self._sums(weights, 2) - self._sums(weights) ** 2 / total
        usable = spread > _TINY * total
        sizes = self._sums(weights * centred) / np.where(usable, spread, np.inf)
        gains = sizes**2 * spread
        series, chosen = np.arange(values.shape[1]), np.argmax(gains - self._penalties[:, None], axis=0)
        chances = 2 * upper_tail(np.sqrt(np.abs(gains[chosen, series])), np.array(1.0), dof)
        found = chances * self._trials[chosen] * max(usable.any(axis=0).sum(), 1) < FALSE_ALARM
        return [(int(each), int(chosen[each]), float(sizes[chosen[each], each])) for each in series[found]]

    def all_in_one(self, values: Array, sigmas: Array) -> tuple[list[int], Array, Array]:
        """The shapes in one series `values` ± `sigmas`, and the coefficients and errors of a constant and of each.

        The best shape is added while it is significant. Then any that the later ones made needless is dropped.
        """
        chosen: list[int] = []
        while len(chosen) < min(_MAX_CHANGES, len(values) - 1):
            basis = np.linalg.qr(self._design(chosen, sigmas)).Q
            misses = values / sigmas - basis @ (basis.T @ (values / sigmas))
            whole = self._sums(sigmas**-2.0, 2)
            fresh = whole - np.square(self._sums(basis / sigmas[:, None])).sum(axis=1)
            gains = self._sums(misses / sigmas) ** 2 / np.where(fresh > _TINY * whole, fresh, np.inf)
            scatter = self._fit([*chosen, int(gains.argmax())], values, sigmas)[2]
            trial = [*chosen, int(np.argmax(gains - self._penalties * scatter**2))]
            if trial[-1] in chosen or self._chances(trial, values, sigmas)[-1] >= FALSE_ALARM:
                break
            chosen = trial
        while chosen and (chances := self._chances(chosen, values, sigmas)).max() >= FALSE_ALARM:
            del chosen[chances.argmax()]
        coefficients, errors, scatter = self._fit(chosen, values, sigmas)
        return chosen, coefficients, errors * scatter

    def _design(self, chosen: list[int], sigmas: Array) -> Array:
        return np.asarray(np.vstack([np.ones(len(sigmas)), self.columns(chosen)]).T / sigmas[:, None])

    def _fit(self, chosen: list[int], values: Array, sigmas: Array) -> tuple[Array, Array, float]:
        """The coefficients, their errors from shot noise, and how many times that the points scatter, at least 1."""
        design = self._design(chosen, sigmas)
        inverse = np.linalg.pinv(design)
        coefficients, dof = inverse @ (values / sigmas), len(values) - design.shape[1]
        squares = np.square(values / sigmas - design @ coefficients).sum()
        scatter = np.sqrt(squares / dof) if dof >= _LEAST_DOF else 1.0
        return coefficients, np.linalg.norm(inverse, axis=1), float(max(scatter, 1))

    def _chances(self, chosen: list[int], values: Array, sigmas: Array) -> Array:
        coefficients, errors, scatter = self._fit(chosen, values, sigmas)
        dof = len(values) - len(coefficients) if scatter > 1 else REPLICATES
        return np.asarray(
            2 * upper_tail(np.abs(coefficients), errors * scatter, dof)[1:] * self._trials[chosen]
        )
