"""Running the real command, for the checks in this folder."""

import json
import subprocess
import sys
from typing import Any

POLYSEARCH = [sys.executable, "-c", "from polysearch.cli import main; main()"]
_OF_ONE_RUN = ("simulation_seconds", "provenance")


def start(*arguments: object, **options: Any) -> "subprocess.Popen[str]":
    command = [*POLYSEARCH, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def numbers(process: "subprocess.Popen[str]") -> list[dict[str, Any]]:
    """What a command with --json printed, but for when it ran and how long that took."""
    printed, said = process.communicate()
    if process.returncode:
        raise SystemExit(f"The command ended with status {process.returncode}:\n{said}")
    results = json.loads(printed)
    return [
        {name: value for name, value in result.items() if name not in _OF_ONE_RUN}
        for result in (results if isinstance(results, list) else [results])
    ]
