"""The worked example of docs/real-dna.md to 1%, from an empty cache of tables. The engine is compiled beforehand."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = """
    search --polymer knots/plasmid.xyz --cells 80 --sequence examples/laci/plasmid.fasta
    --motif examples/laci/laci.jaspar --energy-scale 0.15 --target AATTGTGAGCGGATAACAATT
    --roadblock examples/laci/roadblocks.bed --d1 0.046um^2/s --radius 1bp --recognition-rate 200 --start free
    --off-rate 196.5 --precision 1% --seed 1
"""


def polysearch(arguments: str, cache: str) -> bytes:
    command = [sys.executable, "-P", "-m", "polysearch", *arguments.split(), "--json", "--quiet"]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | {"POLYSEARCH_CACHE": cache})


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        polysearch("search --runs 10", cache)
        before = os.times()
        result = json.loads(polysearch(EXAMPLE, cache))
        after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    print("| LacI to 1%, table included (s) | Of which simulating (s) | CPU (s) | Runs |\n|---|---|---|---|")
    wall = after.elapsed - before.elapsed
    print(f"| {wall:.0f} | {result['simulation_seconds']:.1f} | {cpu:.0f} | {result['runs']:,} |")


if __name__ == "__main__":
    main()
