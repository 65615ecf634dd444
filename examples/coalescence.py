"""A + A -> A on a ring: the number of molecules falls as one over the square root of time."""

import math

import polysearch as ps

model = ps.Model(
    length=1000,
    boundary="periodic",
    species=[ps.Species("A", diffusion=1, count=1000)],
    reactions=[ps.Reaction("2 A -> A", radius=0.01)],
    until=1000,
    record=[10, 100, 1000],
)
result = ps.simulate(model, runs=200, seed=1)
for time, count in zip(result.record_times, result.mean_counts["A"], strict=True):
    print(f"t = {time:6g}: {count:6.1f} molecules; the long-time law gives {1000 / math.sqrt(2 * math.pi * time):6.1f}")
