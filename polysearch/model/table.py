"""The joint law of where and when an excursion ends."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from polysearch.model.errors import InputError
from polysearch.model.polymer import Polymer
from polysearch.model.profiles import frozen
from polysearch.model.units import TIME, Quantity, quantity


def uncovered_fractions(polymer: Polymer, sites: int) -> np.ndarray:
    """How much of each site's stretch is free of roadblocks. A sliver left by rounding counts as none."""
    edges = np.linspace(0, polymer.length, sites + 1)
    free = np.diff(polymer._uncovered_before(edges))
    return np.where(free > 1e-13 * polymer.length, free / np.diff(edges), 0)


def component_means(components: np.ndarray) -> np.ndarray:
    return np.asarray(components[:, :3].mean(axis=1) + components[:, 3])


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Excursions from a polymer. Make one with `tabulate`, `load` or `Table.well_mixed`.

    `weights[j, k, c]` is the probability that a protein which leaves site j lands on site k after a time drawn from
    component c. The last row is for an activated protein that starts uniformly in the box. A row of `components` is
    (low, mode, high, tail): its time is a triangular variable on (low, mode, high) plus an exponential of mean tail.
    """

    polymer: Polymer
    weights: np.ndarray  # float32, (sites + 1, sites, components)
    components: np.ndarray  # (components, 4), in s
    parameters: Mapping[str, Any]  # all that determines the table, by option name; plain JSON values
    solve_seconds: float = 0.0
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def well_mixed(cls, mean_time: Quantity, polymer: Polymer | None = None) -> "Table":
        """No geometry: landings are uniform, after an exponential time. The polymer gives length, ends, roadblocks."""
        time = quantity("The well-mixed mean time", mean_time, TIME)
        if not isinstance(polymer, Polymer | None):
            raise InputError("A well-mixed table takes its length from a polymer, such as Polymer.knot(length=500).")
        polymer = polymer or Polymer.knot("loop")
        parameters = {"well_mixed": time, "length": polymer.length, "closed": polymer.closed}
        if polymer.roadblocks:
            parameters["roadblock"] = [list(stretch) for stretch in polymer.roadblocks]  # type: ignore[assignment]
        return cls(polymer, frozen(np.ones((2, 1, 1)), np.float32), frozen([[0, 0, 0, time]]), parameters)

    @property
    def sites(self) -> int:
        return int(self.weights.shape[1])

    @property
    def length(self) -> float:
        return self.polymer.length

    @property
    def box(self) -> float | None:
        """The side of the box, or None for a well-mixed table."""
        return self.parameters.get("box")

    @cached_property
    def landing_probability(self) -> np.ndarray:
        """[j, k]: the probability of landing on site k from site j. The last row is the free start."""
        return frozen(self.weights.sum(axis=2, dtype=float))

    @cached_property
    def mean_time(self) -> np.ndarray:
        """[j]: the mean time away from site j. The last entry is the free start."""
        return frozen(self.weights.sum(axis=1, dtype=float) @ component_means(self.components))

    @property
    def mean_excursion_time(self) -> float:
        """The mean time away, from a uniformly chosen place that no roadblock covers."""
        return float(np.average(self.mean_time[:-1], weights=self._uncovered_fraction))

    @cached_property
    def _uncovered_fraction(self) -> np.ndarray:
        return frozen(uncovered_fractions(self.polymer, self.sites))

    def __repr__(self) -> str:
        return f"<Table of {self.polymer.name!r}: {self.sites} sites, {self.mean_excursion_time:.4g} s away>"
