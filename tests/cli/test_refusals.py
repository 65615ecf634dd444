import os
from pathlib import Path

import pytest

from polysearch.excursions import solve

SEQUENCE = "--sequence examples/laci/plasmid.fasta"
MOTIF = "--motif examples/laci/laci.jaspar"
REFUSALS = {
    "serch": "No such command",
    "search --of-rate 2": "--off-rate",
    "search --runs": "requires an argument",
    "run": "MODEL.toml",
    "search --off-rate -1": "0 or more",
    "search --off-rate 2nm": "a rate",
    "search --off-rate 1,2": "sweep",
    "search --runs 10 --runs 20": "more than once",
    "search --runs 2.5": "whole number",
    "search --knot trefiol": "Did you mean 'trefoil'",
    "search --d1 0.01": "--d1 needs a unit",
    "search --d3 2": "--d3 needs a unit",
    "table --sink 5e6": "--sink needs a unit",
    "search --potential x/100": "seam",
    "search --potential 1/x": "not finite",
    "search --potential a*cos(2*pi*s)": "has no value",
    "search --potential seed*cos(2*pi*s) --constant seed=1": "name of an option",
    "search --constant a=1": "not used",
    "search --table tables/loop.h5 --box 600": "--box has no effect",
    "search --table tables/loop.h5 --roadblock 1:2": "--roadblock has no effect",
    "search --table tables/loop.h5 --well-mixed 1": "Give one",
    "search --table mine.h5": "mine.h5",
    "search --well-mixed 1 --cells 20": "--cells has no effect",
    "search --sink 5e6nm^2/s --capture-radius 1": "Give one",
    "search --closed --open": "contradict",
    "search --knot rod --closed": "open chain",
    "search --frame 1": "without --polymer",
    "search --polymer ring.txt": "--length",
    "search --polymer ring.txt --length 1um --unit 1nm": "Give one",
    "search --polymer ring.txt --length 1um --knot loop": "Give one",
    "search --polymer ring.txt --length 1um --frame 0:3": "no frame 3",
    "search --polymer ring.txt --length 1um --spacing parameter": "--spacing has no effect",
    "search --energy-scale 2": "no effect",
    "search --region chr1:1-100": "no effect",
    "search --roadblock 100-200": "FROM:TO",
    "search --roadblock 100:900bp": "both ends",
    "search --target 1,,2": "empty",
    "search --target here": "a position",
    "search --target ACGTACGT": "--sequence",
    f"search {MOTIF}": "--sequence",
    f"search {SEQUENCE} --motif mine.h5:LacI --out mine.h5 --force": "an input",
    "search --target 1,000": "without commas",
    "search --potential cos(2*pi*x/length)": "length is L",
    "search --out a.json": "--json",
    "sweep --radius 5,10": "--vary radius=5,10",
    "sweep --vary length=1:3kb:3": "both ends",
    "sweep --potential e*cos(2*pi*s) --vary e=1,2": "meaning of its own",
    f"search {SEQUENCE} {MOTIF} --length 3kb": "--length 2700bp",
    f"search {SEQUENCE} {MOTIF} --table tables/loop.h5": "--length 2700bp",
    "search --keep-runs": "--out",
    "search --resume": "--out",
    "search --cells 33 --out mine.h5": "exists",
    "search --cells 33 --out mine.h5 --resume": "mine.h5",
    "search --cells 33 --out a.png": "--plot",
    "search --cells 33 --plot a.gif": ".png",
    "search --cells 33 --plot mine.h5/a.png": "not a folder",
    "search --cells 33 --out a.csv --csv a.csv": "also --out",
    "search --cells 33 --method exact": "method",
    "table --polymer ring.txt --length 1um --out ring.txt --force": "an input",
    "sweep --cells 33 --off-rate 1,-1": "0 or more",
    "sweep --cells 33 --vary box=500,10": "does not fit",
    "sweep --off-rate 1,1.0": "twice",
    "sweep --vary of_rate=1,2": "Did you mean 'off_rate'",
    "sweep --vary alpha=1,2": "not in --potential",
    "sweep --vary radius=1,2 --radius 3": "Give one",
    "sweep --vary radius=1,2 --vary radius=3": "twice",
    "sweep --well-mixed 1 --knot loop,trefoil": "same search",
    "sweep --potential a --vary a=-1e308:9e307:3": "too wide",
    "sweep --vary radius": "NAME=",
    "sweep --vary radius=1:2": "FROM:TO:COUNT",
    "sweep --vary radius=0:2:3:log": "above 0",
    "sweep --vary d1=0.01:0.1:3": "needs a unit",
    "sweep --vary radius=1:2:1e12": "limit",
    "sweep --vary radius=1:2:5000 --vary box=500:600:5000": "limit",
    "optimize --off-rate 20": "LOW:HIGH",
    "optimize --cells 33 --off-rate 5:1": "must rise",
    "run examples/two-molecules.toml --method deterministic": "deterministic",
    "view --box 600 --out a.png": "no effect",
    "view --cells 33 --color landing --site 100 --out a.png": "no site 100",
    "view --color blue": "Unknown colour",
    "plot mine.h5": "mine.h5",
    "plot tables/loop.h5 --out a.png --kind survival": "landing",
    "info absent.xyz": "absent.xyz",
    "info tables/loop.h5 --frame 1": "no effect",
}


@pytest.mark.parametrize(("line", "words"), REFUSALS.items())
def test_bad_input_gets_one_message_before_any_work(cli, monkeypatch, line, words):
    monkeypatch.setattr(solve, "solve_table", lambda *_: pytest.fail("a table was solved"))
    Path("mine.h5").write_text("mine")
    Path("ring.txt").write_text("0 0 0\n1 0 0\n1 1 0\n0 1 0\n")
    before = set(os.listdir())
    status, out, err = cli(line)
    assert (status, out) == (2, "")
    (message,) = err.splitlines()
    assert message.startswith("Error: ") and words in message
    assert set(os.listdir()) == before and Path("mine.h5").read_text() == "mine"
