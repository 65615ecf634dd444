"""The table in the Laplace domain, and the balance of landings that closes a sequence of stays and flights."""

import math
from functools import cached_property

import numpy as np

from polysearch.model.table import Table

_BLOCK = 2**21  # weights that are widened to float64 at a time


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
    """[s, component]: E exp(-s t), and (1 - E exp(-s t)) / s, which is the mean time at s = 0."""
    low, mode, high, tail = components.T
    s = s[:, None]
    rising = np.divide(mode - low, high - low, out=np.zeros(len(low)), where=high > low)
    up, down = _phi_functions(s * (mode - low)), _phi_functions(s * (high - mode))
    ramps = (
        (rising, low, 2 * (up[0] - up[1]), 2 * (up[1] - up[2]) * (mode - low)),
        (1 - rising, mode, 2 * down[1], 2 * down[2] * (high - mode)),
    )
    arrival = sum(share * np.exp(-s * delay) * law for share, delay, law, _ in ramps) / (1 + s * tail)
    waiting = sum(
        share * (delay * _phi_functions(s * delay)[0] + np.exp(-s * delay) * time) for share, delay, _, time in ramps
    )
    return arrival, waiting + tail * arrival


class Flights:
    """Excursions between the sites that roadblocks leave open. Row -1 is the free start."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self.site_edges = np.linspace(0, table.length, table.sites + 1)
        self.sites = np.flatnonzero(table._uncovered_fraction > 0)
        self._rows = np.append(self.sites, table.sites)

    @cached_property
    def _shares(self) -> np.ndarray:
        """[from, component]"""
        return np.array([self._table.weights[row, self.sites].sum(axis=0, dtype=float) for row in self._rows])

    def site_of(self, x: np.ndarray) -> np.ndarray:
        """The index, among the open sites, of the one that owns each uncovered position."""
        return np.maximum(np.searchsorted(self.site_edges[self.sites], x, side="right") - 1, 0)

    def transforms(self, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The discounted landing probability [s, from, to], and the discounted time away [s, from]."""
        arrival, waiting = component_transforms(self._table.components, s)
        columns = np.ascontiguousarray(arrival.T).view(float)
        landing = np.empty((len(s), len(self._rows), len(self.sites)), arrival.dtype)
        step = max(1, _BLOCK // self._table.weights[0].size)
        for first in range(0, len(self._rows), step):
            rows = slice(first, first + step)
            weights = self._table.weights[self._rows[rows]]
            block = (weights.reshape(-1, len(columns)) @ columns).view(arrival.dtype).T
            landing[:, rows] = block.reshape(len(s), len(weights), -1)[..., self.sites]
        # Rounding to float32 leaves 1e-7 of probability over or short, which many excursions would multiply.
        totals = self._shares.sum(axis=1)
        landing /= totals[:, None]
        return landing, waiting @ self._shares.T / totals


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
