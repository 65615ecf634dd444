from typing import Annotated

import typer

import polysearch as ps
from polysearch.cli import console
from polysearch.cli.grouping import Many, option
from polysearch.cli.options import OUTPUT, Force, Json, Quiet, Site, Text

_KINDS = (
    "Panels, with commas. Of results: time, places, survival, starts, targets, frames, counts, positions, "
    "reaction-times, kymograph, events, optimum. Of a table: landing, times, matrix."
)


def plot(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A saved result, sweep, optimum or table.")],
    out: Annotated[
        Text, option("FILE", "PNG, PDF or SVG. Default: a PNG beside FILE.", OUTPUT, "--out", "--plot")
    ] = None,
    kind: Annotated[Many, option("NAME", _KINDS, OUTPUT)] = (),
    site: Site = None,
    force: Force = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Draw a saved result, sweep, optimum or table."""
    from polysearch.cli import output, values
    from polysearch.files.atomic import as_path

    console.reporter.quiet = quiet
    thing = ps.load(file)
    path = str(as_path(file).with_suffix(".png")) if out is None else out
    output.check_distinct({"out": path}, [file])
    ps.plot(thing, path, kind=values.listed("--kind", kind), site=site, force=force)
    console.note(f"Wrote {path}")
    if json:
        console.show_json({"out": path})
