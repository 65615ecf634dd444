import json
import shlex
from pathlib import Path
from typing import NamedTuple

import pytest

from polysearch.cli.app import run

ROOT = Path(__file__).parents[2]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


class Cli:
    """The real command in this process, in an empty folder that holds links to the examples and knots."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line):
        return Outcome(run(shlex.split(line)), *self._capsys.readouterr())

    def ok(self, line):
        outcome = self(line)
        assert outcome.status == 0, outcome.err
        return outcome

    def json(self, line):
        return json.loads(self.ok(f"{line} --json").out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("examples", "knots", "tables"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    return Cli(capsys)
