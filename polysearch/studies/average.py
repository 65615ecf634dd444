"""The mean of the results of several frames."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polysearch.model.result import Result

_PLAIN_MEANS = (
    "length",
    "mean_time",
    "discretisation_error",
    "location_density",
    "hops_per_run",
    "mean_mesh_width",
    "mean_time_both_bound",
    "mean_excursions",
    "target_probability",
)
_SURVIVAL_STEPS = 2000


def average_frames(results: Sequence[Result]) -> Result:
    """As if each search took place on one of the frames, drawn with equal chances.

    Equal frames have the same runs and are the same object. They add weight, and no precision.
    """
    repeats = Counter(results)

    def mean(values: list[Any]) -> Any:
        if any(value is None for value in values):
            return None
        average = np.mean(values, axis=0)
        return average if average.ndim else float(average)

    def each(name: str) -> list[Any]:
        return [getattr(result, name) for result in results]

    first = results[0]
    fields = {name: mean(each(name)) for name in _PLAIN_MEANS}
    bound = mean([None if r.fraction_bound is None else r.fraction_bound * r.mean_time for r in results])
    slowness = mean([rate and 1 / rate for rate in each("association_rate")])
    same_starts = all(np.array_equal(starts, first.start_positions) for starts in each("start_positions"))  # type: ignore[arg-type]
    times, survival = _survival(results)
    return replace(
        first,
        **fields,
        runs=sum(result.runs for result in repeats),
        unfinished=sum(result.unfinished for result in repeats),
        standard_error=math.hypot(*(count * result.standard_error for result, count in repeats.items())) / len(results),
        survival_times=times,
        survival=survival,
        simulation_seconds=sum(result.simulation_seconds for result in repeats),
        notes=tuple(dict.fromkeys(note for notes in each("notes") for note in notes)),
        fraction_bound=bound and bound / fields["mean_time"],
        association_rate=slowness and 1 / slowness,
        found_by={way: mean([r.found_by.get(way, math.nan) for r in results]) for way in first.found_by},
        start_positions=first.start_positions if same_starts else None,
        mean_time_from_start=mean(each("mean_time_from_start")) if same_starts else None,
        frame_mean_times=np.array(each("mean_time")),
    )


def _survival(results: Sequence[Result]) -> tuple[np.ndarray, np.ndarray]:
    """Up to the last time at which every curve is known. One that has reached 0 is known for ever."""
    if not all(len(result.survival) for result in results):
        return np.empty(0), np.empty(0)
    end = min((result.survival_times[-1] for result in results if result.survival[-1] > 0), default=math.inf)
    times = np.unique(np.concatenate([result.survival_times for result in results]))
    times = times[times <= end]
    times = times[np.linspace(0, len(times) - 1, min(len(times), _SURVIVAL_STEPS)).round().astype(int)]
    return times, np.mean([np.interp(times, result.survival_times, result.survival) for result in results], axis=0)


def spread_note(result: Result) -> str:
    assert result.frame_mean_times is not None and result.frame_spread is not None
    frames, spread = len(result.frame_mean_times), result.frame_spread
    noise = result.standard_error * math.sqrt(frames)
    sampling = f" (the sampling of runs alone would give about {noise:.2g} s)" if noise > 0 else ""
    return (
        f"The mean of {frames} frames, whose mean times have a standard deviation of {spread:.3g} s{sampling}. The "
        f"interval is for these frames; as independent samples of the chain they give a standard error of "
        f"{spread / math.sqrt(frames):.2g} s."
    )
