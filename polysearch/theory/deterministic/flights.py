"""The table in the Laplace domain, and the balance of landings that closes a sequence of stays and flights."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from polysearch.model import limits
from polysearch.model.table import Table

_BLOCK = 2**21  # weights that are widened to float64 at a time, where the table is too large to keep so
_TOGETHER = 8


def _phi_functions(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(1 - exp(-z)) / z and the next two of its kind, accurate down to z = 0."""
    small = np.abs(z) < 0.2
    near, far = np.where(small, z, 0), np.where(small, 1, z)
    series = np.polyval([1 / math.factorial(order) for order in range(13, 2, -1)], -near)
    first = (1 - np.exp(-far)) / far
    second = (1 - first) / far
    return (
        np.where(small, 1 - near * (0.5 - near * series), first),
        np.where(small, 0.5 - near * series, second),
        np.where(small, series, (0.5 - second) / far),
    )


def component_transforms(components: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[s, component]: E exp(-s t), and (1 - E exp(-s t)) / s, which is the mean time at s = 0.

    A triangle is a mixture of a rising ramp that starts at `low` and a falling one that starts at `mode`.
    """
    low, mode, high, tail = components.T
    s = s[:, None]
    rising = np.divide(mode - low, high - low, out=np.zeros(len(low)), where=high > low)
    spans = np.stack([mode - low, high - mode, low, mode])[:, None]
    up, down, to_low, to_mode = np.stack(_phi_functions(s * spans), axis=1)
    first, second = rising * np.exp(-s * low), (1 - rising) * np.exp(-s * mode)
    arrival = 2 * (first * (up[0] - up[1]) + second * down[1]) / (1 + s * tail)
    waiting = rising * low * to_low[0] + (1 - rising) * mode * to_mode[0]
    waiting += 2 * (first * (up[1] - up[2]) * (mode - low) + second * down[2] * (high - mode))
    return arrival, waiting + tail * arrival


class Flights:
    """Excursions between the sites that roadblocks leave open. Row -1 is the free start."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.site_edges = np.linspace(0, table.length, table.sites + 1)
        self.sites = np.flatnonzero(table._uncovered_fraction > 0)
        self._rows = np.append(self.sites, table.sites)

    def _widened(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights [from, to, component] of some rows in float64, and their sums over the landing sites."""
        weights = self._table.weights.take(rows, axis=0).take(self.sites, axis=1).astype(float)
        shares = np.ones(len(self.sites)) @ weights
        # Rounding to float32 leaves 1e-7 of probability over or short, which many excursions would multiply.
        totals = shares.sum(axis=1)
        weights *= 1 / totals[:, None, None]
        return weights, shares / totals[:, None]

    @cached_property
    def _whole(self) -> list[tuple[np.ndarray, np.ndarray]] | None:
        """The widened table, if there is room to keep it."""
        size = 8 * self._table.weights.size
        return [self._widened(self._rows)] if size < 8 * _BLOCK or size < limits.memory_available() / 6 else None

    def site_of(self, x: np.ndarray) -> np.ndarray:
        """The index, among the open sites, of the one that owns each uncovered position."""
        return np.maximum(np.searchsorted(self.site_edges[self.sites], x, side="right") - 1, 0)

    def transforms(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The discounted landing probability [s, from, to], and the discounted time away [s, from]."""
        arrival, waiting = component_transforms(self._table.components, s)
        columns = np.ascontiguousarray(arrival.T).view(float)
        blocks = self._whole or map(self._widened, np.array_split(self._rows, self._table.weights.size // _BLOCK + 1))
        landing = np.empty((len(s), len(self._rows), len(self.sites)), arrival.dtype)
        away = np.empty(landing.shape[:2], arrival.dtype)
        first = 0
        for weights, shares in blocks:
            rows = slice(first, first := first + len(weights))
            block = (weights.reshape(-1, len(columns)) @ columns).view(arrival.dtype)
            landing[:, rows] = block.T.reshape(len(s), len(weights), -1)
            away[:, rows] = waiting @ shares.T
        return landing, away

    def each(self, s: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The transforms one s at a time. One pass over the table serves several."""
        for first in range(0, len(s), _TOGETHER):
            yield from zip(*self.transforms(s[first : first + _TOGETHER]), strict=True)


class Cycle:
    """From one landing to the next: `onward[k, l]` is the chance of l after k, and `loss[k]` that of none.

    1 - onward is nearly singular when a search takes many excursions. Its row sums are `loss`, which the caller knows
    to full precision, so they replace its first column.
    """

    def __init__(self, onward: np.ndarray, loss: np.ndarray) -> None:
        self._matrix = np.eye(len(loss)) - onward
        self._matrix[:, 0] = loss

    def landings(self, first: np.ndarray) -> np.ndarray:
        """[..., site]: all landings that follow from the first ones, those included."""
        known = first.copy()
        known[..., 0] = first.sum(axis=-1)
        return np.linalg.solve(self._matrix.T, known.T).T

    def totals(self, gain: np.ndarray) -> np.ndarray:
        """[site]: the sum of `gain` over a landing there and all that follow."""
        solution = np.linalg.solve(self._matrix, gain)
        return np.asarray(solution[0] + np.append(0, solution[1:]))
