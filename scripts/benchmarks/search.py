"""The two-protein search on the trefoil, against the direct simulation and against the floor."""

import time
from statistics import mean, median

import numba
import numpy as np

import polysearch as ps
from polysearch.engine.random import uniform
from scripts.benchmarks.direct import direct_search
from scripts.benchmarks.timing import time_engine

ROUNDS, DIRECT_RUNS = 25, 100
CASES = ((20, None), (20, "1.5*cos(6*pi*s)"), (200, None), (0.02, None))


@numba.njit
def draw(sources: np.ndarray, count: int) -> float:
    total = 0.0
    for _ in range(count):
        total += uniform(sources[0])
    return total


def seconds_per_draw(count: int = 10_000_000) -> float:
    sources = np.zeros(1, np.dtype([("stream", "u8")], align=True))
    draw(sources, 1)
    began = time.thread_time()
    draw(sources, count)
    return (time.thread_time() - began) / count


def main() -> None:
    """The contestants take turns in short rounds, so that a change in the machine's speed meets them all."""
    polymer = ps.Polymer.knot("trefoil")
    table = ps.tabulate(polymer)
    searches = [ps.Search(table, off_rate=off_rate, potential=potential) for off_rate, potential in CASES]
    ours, direct, floors = [[] for _ in CASES], [[] for _ in CASES], []
    for seed in range(ROUNDS):
        floors.append(seconds_per_draw())
        for search, own, other in zip(searches, ours, direct, strict=True):
            own.append(time_engine(search, 5000 if search.off_rate > 20 else 30_000, repeats=1, key=seed))
            if search.off_rate == 20:
                other.append(direct_search(polymer, 20, search.potential, DIRECT_RUNS, seed))
    print(
        "| Off-rate | Potential | Mean time (s) | us a run | ns an excursion | Times the floor "
        "| Direct: mean time | Direct: ms a run | Gain |\n" + "|---" * 9 + "|"
    )
    for search, own, other in zip(searches, ours, direct, strict=True):
        seconds, mean_time = median(one.seconds for one in own), mean(one.mean_time for one in own)
        hops, excursions = mean(one.hops for one in own), mean(one.excursions for one in own)
        against = "| |"
        if other:
            # Its cost follows the time simulated, which is noisy in so few runs.
            slow = median(cost / simulated for simulated, _, cost in other) * mean_time
            error = mean(error for _, error, _ in other) / ROUNDS**0.5
            against = f"{mean(one[0] for one in other):.2f} ± {error:.2f} | {1e3 * slow:.2f} | {slow / seconds:,.0f}"
        each = f"{1e9 * seconds / excursions:.0f}" if excursions > 1 else ""
        print(
            f"| {search.off_rate:g} | `{search.potential or 0}` | {mean_time:.3f} | {1e6 * seconds:.2f} | {each} "
            f"| {seconds / (median(floors) * (hops + excursions)):.0f} | {against} |"
        )
    print(f"\nThe floor is {1e9 * median(floors):.2f} ns for each hop and each excursion.")
