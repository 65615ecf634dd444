"""The paper's measures of how far an empirical law lies from the true one, and their sampling noise.

Each takes two arrays of probabilities over the same cells, and gives L1, L2, L-infinity and Kullback-Leibler.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import rel_entr

NORMS = ("L1", "L2", "L-infinity", "KL")
Distance = Callable[[np.ndarray, np.ndarray], np.ndarray]
_NOISE_DRAWS = 30


def _measures(true: np.ndarray, ours: np.ndarray, weights: np.ndarray | float, divergence: float) -> np.ndarray:
    """The divergence is given as its root, which has the order of the norms."""

    def norms(values: np.ndarray) -> np.ndarray:
        return np.array([np.sum(weights * values), math.sqrt(np.sum(weights * values**2)), values.max()])

    return np.append(norms(np.abs(true - ours)) / norms(true), math.sqrt(max(divergence, 0)))


def _divergence(true: np.ndarray, ours: np.ndarray) -> float:
    seen = ours > 0  # only a tiny sample leaves a cell empty
    return float(rel_entr(true[seen], ours[seen]).sum())


def of_survival(times: np.ndarray, bin_edges: np.ndarray) -> Distance:
    """For cells that end at `times`, with one more after them. The divergence is over bins with these edges."""
    starts = np.append(0, np.searchsorted(times, bin_edges) + 1)

    def distance(true: np.ndarray, ours: np.ndarray) -> np.ndarray:
        divergence = _divergence(np.add.reduceat(true, starts), np.add.reduceat(ours, starts))
        return _measures(1 - np.cumsum(true[:-1]), 1 - np.cumsum(ours[:-1]), np.gradient(times), divergence)

    return distance


def of_joint(true: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """The last cell is for molecules that have reacted, and counts in the divergence only."""
    return _measures(true[:-1], ours[:-1], 1.0, _divergence(true, ours))


def of_places(true: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """Of the distribution functions, and the divergence over 20 bins."""
    divergence = _divergence(true.reshape(20, -1).sum(axis=1), ours.reshape(20, -1).sum(axis=1))
    return _measures(np.cumsum(true), np.cumsum(ours), 1.0, divergence)


def with_noise(distance: Distance, true: np.ndarray, counts: np.ndarray, true_runs: float = math.inf) -> np.ndarray:
    """Two rows: the distances, and the root mean square of what sampling alone would give."""
    true = np.maximum(true, 0) / np.maximum(true, 0).sum()
    runs = round(1 / (1 / counts.sum() + 1 / true_runs))
    draws = np.random.default_rng(0).multinomial(runs, true, _NOISE_DRAWS) / runs
    noise = np.sqrt(np.mean([distance(true, draw) ** 2 for draw in draws], axis=0))
    return np.array([distance(true, counts / counts.sum()), noise])
