"""The answer for one search or one reaction model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polysearch.model.polymer import Polymer
from polysearch.model.profiles import Landscape
from polysearch.model.tally import Kept, Trace

Z99 = 2.5758293035489004
FEW_RUNS = 100  # below this, a standard error is itself too uncertain for Z99


def half_width(standard_error: float, runs: int) -> float:
    """Half of the 99% interval of a mean over so many runs."""
    if not 2 <= runs < FEW_RUNS:
        return Z99 * standard_error
    from scipy.special import stdtrit

    return float(stdtrit(runs - 1, 0.995)) * standard_error


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result:
    """In nm and s. What does not apply to the problem or the method is None or empty."""

    parameters: Mapping[str, Any]  # by option name, with the method, the mesh and the seed that were used
    length: float
    runs: int  # finished or not; 0 if deterministic
    unfinished: int = 0
    complete: bool = True  # False if it was saved before its study had finished
    mean_time: float  # of the finished runs; nan if there is none
    standard_error: float = 0.0  # nan with fewer than two finished runs
    discretisation_error: float | None = None  # of a deterministic mean time
    location_density: np.ndarray  # 50 bins over the length, with mean 1 (all 0 if nothing reacted)
    survival_times: np.ndarray
    survival: np.ndarray  # the fraction of runs that go on past each of those times
    hops_per_run: float = 0.0
    mean_mesh_width: float | None = None
    simulation_seconds: float = 0.0
    notes: tuple[str, ...] = ()  # what a reader of these numbers must know
    provenance: Mapping[str, Any] = field(default_factory=dict)

    # Searches
    polymer: Polymer | None = None
    landscape: Landscape | None = None
    mean_time_both_bound: float | None = None  # with any other number of proteins: all of them bound
    mean_excursions: float | None = None
    fraction_bound: float | None = None
    sliding_length: float | None = None
    association_rate: float | None = None  # 1/(M s)
    found_by: Mapping[str, float] = field(default_factory=dict)  # shares of "sliding", "landing" and "start"
    target_probability: np.ndarray | None = None  # which target is found first
    start_positions: np.ndarray | None = None
    mean_time_from_start: np.ndarray | None = None  # of one protein that starts bound at each of those positions
    frame_mean_times: np.ndarray | None = None  # where the result averages over the frames of a trajectory
    mesh_check: Mapping[str, Any] | None = None

    # Reaction models
    record_times: tuple[float, ...] = ()
    mean_counts: Mapping[str, np.ndarray] = field(default_factory=dict)  # species: [records]
    count_errors: Mapping[str, np.ndarray] = field(default_factory=dict)  # their standard errors
    position_density: Mapping[str, np.ndarray] = field(default_factory=dict)  # species: [records, 50], molecules/nm
    joint_density: np.ndarray | None = None  # [records, 50, 50] per nm^2, of the two molecules of solve_fokker_planck
    reaction_places: Mapping[str, np.ndarray] = field(default_factory=dict)  # outcome: [50], reactions per run
    reaction_times: np.ndarray | None = None
    reactions_by_time: np.ndarray | None = None  # the mean number of reactions up to each of those times

    kept: Kept | None = None
    trace: Trace | None = None

    @property
    def ci99(self) -> tuple[float, float]:
        """The low and the high end of the mean time's 99% interval."""
        half = half_width(self.standard_error, self.runs - self.unfinished)
        return self.mean_time - half, self.mean_time + half

    @property
    def frame_spread(self) -> float | None:
        """The standard deviation of the frames' mean times, where the result averages over frames."""
        if self.frame_mean_times is None:
            return None
        return float(np.std(self.frame_mean_times, ddof=1)) if len(self.frame_mean_times) > 1 else math.nan

    def __repr__(self) -> str:
        low, high = self.ci99
        basis = f" +- {(high - low) / 2:.2g} (99%), {self.runs:,} runs" if self.runs else ""
        cut = f", {self.unfinished:,} of them cut short" if self.unfinished else ""
        return f"<Result: mean time {self.mean_time:.6g} s{basis}{cut}{'' if self.complete else ', incomplete'}>"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Optimum:
    """The off-rate of the fastest search."""

    off_rate: float
    mean_time: float
    result: Result  # the search at that off-rate
    off_rate_interval: tuple[float, float] | None  # 99%, where it was found by simulation
    within_5_percent: tuple[float, float]  # the off-rates whose time is within 5% of the best
    at_edge: str | None  # "low" or "high", if the minimum lies at an end of the range
    gain_over_sliding: float | None  # None where sliding alone may never finish
    well_mixed_off_rate: float
    well_mixed_mean_time: float
    off_rates: np.ndarray  # the curve, for a plot
    mean_times: np.ndarray
    standard_errors: np.ndarray
    well_mixed_times: np.ndarray
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        edge = f", at the {self.at_edge} edge of the range" if self.at_edge else ""
        return f"<Optimum: mean time {self.mean_time:.6g} s at an off-rate of {self.off_rate:.4g} /s{edge}>"
