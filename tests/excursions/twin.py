"""The 3D solver's slow twin: the model as it is stated, in dense matrices and explicit time steps."""

import itertools
import math

import numpy as np


def peskin(r):
    r = abs(r)
    if r >= 2:
        return 0.0
    if r <= 1:
        return (3 - 2 * r + math.sqrt(1 + 4 * r - 4 * r * r)) / 8
    return (5 - 2 * r - math.sqrt(max(-7 + 12 * r - 4 * r * r, 0))) / 8


class Twin:
    def __init__(self, table):
        polymer, options = table.polymer, table.parameters
        box, cells, sites = options["box"], options["cells"], options["sites"]
        width, stretch = box / cells, polymer.length / sites
        self.activation = options["activation_rate"]

        centres = (np.arange(cells) + 0.5) * width - box / 2
        self.densities = np.zeros((cells**3, sites))
        free = np.ones(sites)
        for k in range(sites):
            x, y, z = (
                [sum(peskin((centre - image) / width) for image in (at, box - at, -box - at)) for centre in centres]
                for at in polymer.position((k + 0.5) * stretch)
            )
            self.densities[:, k] = [a * b * c for a, b, c in itertools.product(x, y, z)]
            for start, end in polymer.roadblocks:
                free[k] -= max(min(end, (k + 1) * stretch) - max(start, k * stretch), 0) / stretch
        self.takes = (self.densities * free * options["sink"] * stretch / width**3).T

        line = np.eye(cells, k=1) + np.eye(cells, k=-1)
        line -= np.diag(line.sum(axis=1))
        one = np.eye(cells)
        axes = [(line, one, one), (one, line, one), (one, one, line)]
        self.diffusion = options["d3"] / width**2 * sum(np.kron(a, np.kron(b, c)) for a, b, c in axes)

    def step(self):
        """The step size, and what each site takes from each start in each step: (steps, starts, sites)."""
        loss = self.takes.sum(axis=0)[:, None]
        dt = 0.9 / (-self.diffusion.min() + loss.max() + self.activation)
        inactive = np.column_stack([self.densities, np.zeros(len(loss))])
        active = np.zeros_like(inactive)
        active[:, -1] = 1 / len(loss)
        taken = []
        while (inactive + active).sum(axis=0).max() > 1e-9:
            taken.append(dt * (self.takes @ active).T)
            active = active + dt * (self.diffusion @ active - loss * active + self.activation * inactive)
            inactive = inactive + dt * (self.diffusion @ inactive - self.activation * inactive)
        return dt, np.array(taken)

    def _solve(self, shift, right, sinks):
        return np.linalg.solve(np.diag(shift + sinks * self.takes.sum(axis=0)) - self.diffusion, right)

    def _activated(self, s):
        delayed = self.activation * self._solve(s + self.activation, self.densities, sinks=False)
        return np.column_stack([delayed, np.full(len(delayed), 1 / len(delayed))])

    def transform(self, s):
        """The mean of exp(-s t) jointly with the landing site, for rates too far apart to step: (starts, sites)."""
        return (self.takes @ self._solve(s, self._activated(s), sinks=True)).T

    def mean_time(self):
        times = self._solve(0, self._activated(0), sinks=True).sum(axis=0)
        times[:-1] += 1 / self.activation
        return times


def component_mean(table, function):
    """The mean of function(t) under each component, by quadrature over its triangle and its exponential."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    nodes, weights = (nodes + 1) / 2, weights / 2
    edges = np.append(0, np.geomspace(1e-6, 40, 30))
    delays = (edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel()
    delay_weights = (np.diff(edges)[:, None] * weights).ravel() * np.exp(-delays)
    means = []
    for low, mode, high, tail in table.components:
        times = np.concatenate([low + (mode - low) * nodes, high - (high - mode) * nodes])
        shares = np.concatenate([(mode - low) * nodes * weights, (high - mode) * nodes * weights]) * 2 / (high - low)
        means.append(shares @ (function(times[:, None] + tail * delays) @ delay_weights if tail else function(times)))
    return np.array(means)


def transform(table, s):
    return table.weights @ component_mean(table, lambda t: np.exp(-s * t))
