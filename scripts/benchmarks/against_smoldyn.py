"""Against Smoldyn, on two molecules in the unit interval and on the paper's 2048 molecules.

Smoldyn's wheel needs Python 3.10, so it runs in the interpreter that POLYSEARCH_SMOLDYN_PYTHON names.
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import polysearch as ps
from scripts.benchmarks import lattice
from scripts.benchmarks.timing import time_engine

# Only the simulation is timed, not Smoldyn's start.
RUNNER = """
import time, smoldyn
simulation = smoldyn.Simulation.fromFile("model.txt", "q")
began = time.process_time()
simulation.runSim()
open("seconds.txt", "w").write(repr(time.process_time() - began))
"""


def configuration(length: float, diffusion: float, radius: float, step: float, pairs: int, each: int, seed: int) -> str:
    """`pairs` independent copies of A + B -> 0 share one simulation, which spreads its cost per step."""
    lines = ["dim 1", f"random_seed {seed}", f"boundaries 0 0 {length} r", f"boxsize {length / max(each // 16, 1)}"]
    lines += ["time_start 0", "time_stop 1000", f"time_step {step}"]
    lines.append("species " + " ".join(f"A{pair} B{pair}" for pair in range(pairs)))
    lines.append(f"difc all {diffusion}")
    for pair in range(pairs):
        lines += [f"mol {each} A{pair} u", f"mol {each} B{pair} u", f"reaction r{pair} A{pair} + B{pair} -> 0"]
        lines += [f"binding_radius r{pair} {radius}"]
    every = 100 if each == 1 else 10_000  # steps between looks, which then cost little
    return "\n".join([*lines, f"cmd n {every} molcount stdout", f"cmd n {every} ifno all stop", "end_file", ""])


def simulate(python: str, text: str) -> tuple[float, list[float]]:
    """The CPU seconds, and the times of all reactions."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.txt").write_text(text)
        log = subprocess.run([python, "-c", RUNNER], cwd=folder, check=True, capture_output=True, input=b"").stdout
        looks = np.array([line.split() for line in re.findall(rb"^\d[\d.e-]*(?: \d+)+$", log, re.MULTILINE)], float)
        reactions = -np.diff(looks[:, 1:].sum(axis=1)).astype(int) // 2
        times = np.repeat((looks[1:, 0] + looks[:-1, 0]) / 2, reactions).tolist()
        return float((folder / "seconds.txt").read_text()), times


def row(name: str, seconds: float, ends: list[float], problem: ps.Model, runs: int) -> None:
    ours, error = time_engine(problem, runs), statistics.stdev(ends) / len(ends) ** 0.5
    print(
        f"| {name} | {statistics.mean(ends):.3g} ± {error:.1g} | {seconds:.3g} | {ours.mean_time:.3g} "
        f"| {ours.seconds:.3g} | {seconds / ours.seconds:,.0f} |",
        flush=True,
    )


def main() -> None:
    python = os.environ.get("POLYSEARCH_SMOLDYN_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import smoldyn"], capture_output=True, check=False).returncode:
        print(
            "Skipped: Smoldyn is absent. Install it for Python 3.10, and set POLYSEARCH_SMOLDYN_PYTHON to that Python."
        )
        return
    print("| Problem | Smoldyn: mean time | Smoldyn: s a run | Mean time | s a run | Gain |\n" + "|---" * 6 + "|")
    batches = [simulate(python, configuration(1, 1, 0.02, 4.4e-6, 32, 1, seed)) for seed in range(1, 25)]
    ends = [time for _, times in batches for time in times]
    species = [ps.Species(name, diffusion=1, count=1) for name in "AB"]
    two = ps.Model(length=1, species=species, reactions=[ps.Reaction("A + B -> 0", radius=0.02)])
    row("2 molecules", sum(seconds for seconds, _ in batches) / len(ends), ends, two, 500_000)

    many = (lattice.LENGTH, lattice.DIFFUSION, lattice.RADIUS, 2.5e-8, 1, 1024)
    runs = [simulate(python, configuration(*many, seed)) for seed in range(1, 4)]
    seconds = statistics.mean(seconds for seconds, _ in runs)
    row("2048 molecules", seconds, [max(times) for _, times in runs], lattice.model(2048), 200)
