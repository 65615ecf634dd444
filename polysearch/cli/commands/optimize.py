from dataclasses import replace
from typing import Annotated

import polysearch as ps
from polysearch.cli import console
from polysearch.cli.grouping import option
from polysearch.cli.options import NUMERICS, RUNNING, OutputOptions, SearchOptions, Text
from polysearch.model.errors import InputError


def optimize(
    options: SearchOptions,
    outputs: OutputOptions,
    method: Annotated[Text, option("NAME", "auto (default), deterministic, fpkmc or lattice.", NUMERICS)] = None,
    runs: Annotated[Text, option("N", "At each off-rate, where it simulates.", RUNNING)] = None,
    seed: Annotated[Text, option("N", "Where it simulates.", RUNNING)] = None,
    workers: Annotated[Text, option("N", "Threads. Default: all cores.", RUNNING)] = None,
) -> None:
    """Find the off-rate of the fastest search.

    Here --off-rate LOW:HIGH sets the range to look in.
    """
    from polysearch.cli import output, values
    from polysearch.cli.problem import Builder

    console.reporter.quiet = outputs.quiet
    output.check(outputs, output.files_read(options))
    text = values.only("off_rate", options.off_rate)
    ends = None if text is None else values.pair(text.replace(",", ":"))
    if text is not None and ends is None:
        raise InputError(f"`optimize` finds the off-rate. Give --off-rate as a range LOW:HIGH, not {text}, or omit it.")
    search = Builder().one_search(replace(options, off_rate=()), "optimize")
    keywords = {"off_rates": ends, "method": method or "auto", "runs": runs, "seed": seed, "workers": workers}
    best = console.wait_for("Optimizing", lambda progress: ps.optimize(search, **keywords, progress=progress))
    output.deliver(best, outputs)
