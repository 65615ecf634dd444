"""Default settings against values that were computed without Monte Carlo, and against the deterministic solver.

Usage: python -m scripts.verification.references [PRECISION], where 0.3% is the default half-width of the 99% interval.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import polysearch as ps

KNOTS = ("loop", "trefoil", "figure-eight")
COSINE = "{}*cos(6*pi*s)"
# Mean times on the three knots, good to about 0.1%.
ON_KNOTS: list[tuple[dict[str, Any], tuple[float | None, ...]]] = [
    ({"off_rate": 0}, (3.6864, None, None)),
    ({"off_rate": 0.02}, (3.5907, 3.5679, 3.5673)),
    ({"off_rate": 0.2}, (2.9589, 2.8405, 2.8395)),
    ({"off_rate": 2}, (1.4625, 1.4020, 1.4289)),
    ({"off_rate": 20}, (0.9683, 1.1112, 1.3371)),
    ({"off_rate": 200}, (3.873, 5.382, 7.632)),
    ({"potential": COSINE.format(-6)}, (None, 0.8828, None)),
    ({"potential": COSINE.format(-3)}, (None, 1.0165, None)),
    ({"potential": COSINE.format(-1.5)}, (None, 1.0743, None)),
    ({"potential": COSINE.format(1.5)}, (0.9543, 1.1171, 1.3153)),
    ({"potential": COSINE.format(3)}, (0.9165, 1.0907, 1.2572)),
    ({"potential": COSINE.format(6)}, (0.8080, 0.9752, 1.0949)),
    ({"potential": COSINE.format(-3), "off_rate": 0}, (None, 86.49, None)),
    ({"target": 500}, (1.0702, 1.358, 0.9805)),
    ({"target": 0}, (1.0702, 0.9811, None)),
    ({"target": 250, "radius": 5, "off_rate": 5}, (2.3572, 2.3147, 3.0336)),
    ({"target": 300, "radius": 10, "off_rate": 10, "potential": COSINE.format(2)}, (2.1495, 1.9223, 2.8595)),
]
BY_ARC_LENGTH = {2: (1.4023, 1.4324), 20: (1.0977, 1.3152), 200: (5.225, 7.336)}
WELL_MIXED: list[tuple[dict[str, Any], float]] = [
    ({"target": 500}, 1.080340),
    ({"target": 500, "radius": 1}, 2.040349),
    ({"off_rate": 0.02}, 3.5638),
    ({"off_rate": 2}, 1.3649),
    ({"off_rate": 20}, 1.0802),
]
# The potential, B's diffusion coefficient, the count of each species, and the mean time.
INTERVAL = [
    ("0", 1, 1, 0.0648318813),
    ("cos(2*pi*x)", 1, 1, 0.03480908),
    ("cos(4*pi*x)", 1, 1, 0.09887452),
    ("where(x < 0.5, 2, 0)", 1, 1, 0.06598),
    ("cos(4*pi*x)", 0.25, 1, 0.160867),
    ("0", 1, 10, 0.301),
    ("cos(4*pi*x)", 1, 10, 0.526),
]


def cases() -> Iterator[tuple[str, Any, float]]:
    tables = [ps.tabulate(ps.Polymer.knot(knot)) for knot in KNOTS]
    for options, times in ON_KNOTS:
        for knot, table, time in zip(KNOTS, tables, times, strict=True):
            if time is not None:
                yield f"{knot} {options}", ps.Search(table, **options), time
    for column, knot in enumerate(KNOTS[1:]):
        table = ps.tabulate(ps.Polymer.knot(knot, spacing="arclength"))
        for off_rate, pair in BY_ARC_LENGTH.items():
            yield f"{knot} by arc length, off-rate {off_rate}", ps.Search(table, off_rate=off_rate), pair[column]
    mixed = ps.Table.well_mixed(0.05)
    for options, time in WELL_MIXED:
        yield f"well mixed {options}", ps.Search(mixed, **options), time
    for potential, slower, count, time in INTERVAL:
        starts = ((0.1, 0.4), (0.6, 0.9)) if count > 1 else (None, None)
        species = [
            ps.Species(name, diffusion=diffusion, count=count, start=start)
            for name, diffusion, start in zip("AB", (1, slower), starts, strict=True)
        ]
        model = ps.Model(
            length=1, potential=potential, species=species, reactions=[ps.Reaction("A + B -> 0", radius=0.02)]
        )
        yield f"interval, {count} + {count}, V = {potential}, D = {slower} for B", model, time
    rough = ps.Landscape.steps(np.arange(1001), np.random.default_rng(1).normal(0, 1.5, 1000))
    for options in ({"off_rate": 2}, {"off_rate": 20}, {"target": 500, "radius": 2, "off_rate_law": "exp"}):
        search = ps.Search(mixed, landscape=rough, **options)
        yield f"rough landscape {options}", search, ps.simulate(search, method="deterministic").mean_time


def main(precision: str = "0.3%") -> None:
    print("| Case | Expected (s) | Simulated (s) | Difference | Standard error |\n|---|---|---|---|---|")
    for name, problem, expected in cases():
        result = ps.simulate(problem, precision=precision, seed=1)
        difference, error = result.mean_time / expected - 1, result.standard_error / expected
        print(f"| {name} | {expected:.5g} | {result.mean_time:.5g} | {difference:+.2%} | {error:.2%} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
