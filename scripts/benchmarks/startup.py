"""How long the command takes from start to exit, once its kernel is compiled and its table is cached."""

import statistics
import subprocess
import sys
import time

REPEATS = 7
COMMANDS = ("--help", "search --help", "search --runs 1000 --seed 1", "search --target 500 --method deterministic")


def seconds(arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-P", "-m", "polysearch", *arguments.split()], check=True, capture_output=True)
    return time.perf_counter() - start


def main() -> None:
    print(f"| Command | Median of {REPEATS} (s) | Fastest (s) |\n|---|---|---|")
    for arguments in COMMANDS:
        seconds(arguments)
        times = [seconds(arguments) for _ in range(REPEATS)]
        print(f"| `polysearch {arguments}` | {statistics.median(times):.2f} | {min(times):.2f} |")


if __name__ == "__main__":
    main()
