"""The two-protein search on the trefoil, against the direct simulation and against the floor."""

import time

import numba
import numpy as np

import polysearch as ps
from polysearch.engine.random import uniform
from scripts.benchmarks.direct import direct_search
from scripts.benchmarks.timing import time_engine

DIRECT_RUNS = 3000
CASES = ((20, None), (20, "1.5*cos(6*pi*s)"), (200, None), (0.02, None))


@numba.njit
def draw(sources: np.ndarray, count: int) -> float:
    total = 0.0
    for _ in range(count):
        total += uniform(sources[0])
    return total


def seconds_per_draw(count: int = 200_000_000) -> float:
    sources = np.zeros(1, np.dtype([("stream", "u8")], align=True))
    draw(sources, 1)
    began = time.thread_time()
    draw(sources, count)
    return (time.thread_time() - began) / count


def main() -> None:
    polymer = ps.Polymer.knot("trefoil")
    table, floor = ps.tabulate(polymer), seconds_per_draw()
    print(
        "| Off-rate | Potential | Mean time (s) | us a run | ns an excursion | Times the floor "
        "| Direct: mean time | Direct: ms a run | Gain |\n" + "|---" * 9 + "|"
    )
    for off_rate, potential in CASES:
        ours = time_engine(
            ps.Search(table, off_rate=off_rate, potential=potential), 50_000 if off_rate > 20 else 400_000
        )
        direct = "| |"
        if off_rate == 20:
            mean, error, seconds = direct_search(polymer, off_rate, potential, DIRECT_RUNS, seed=1)
            seconds *= ours.mean_time / mean  # its cost follows the time simulated, which is noisy in so few runs
            direct = f"{mean:.3f} ± {error:.3f} | {1e3 * seconds:.2f} | {seconds / ours.seconds:,.0f}"
        each = f"{1e9 * ours.seconds / ours.excursions:.0f}" if ours.excursions > 1 else ""
        print(
            f"| {off_rate} | `{potential or 0}` | {ours.mean_time:.3f} | {1e6 * ours.seconds:.2f} | {each} "
            f"| {ours.seconds / (floor * (ours.hops + ours.excursions)):.0f} | {direct} |",
            flush=True,
        )
    print(f"\nThe floor is {1e9 * floor:.2f} ns for each hop and each excursion.")
