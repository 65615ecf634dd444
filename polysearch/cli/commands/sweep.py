from typing import Annotated, Any

import polysearch as ps
from polysearch.cli import console
from polysearch.cli.grouping import Many, option
from polysearch.cli.options import MeshOptions, OutputOptions, RunningOptions, SearchOptions
from polysearch.model.errors import InputError

_VARY = "A,B,C or FROM:TO:COUNT or FROM:TO:COUNT:log, for an option or a name in --potential. May be repeated."


def sweep(
    options: SearchOptions,
    running: RunningOptions,
    mesh: MeshOptions,
    outputs: OutputOptions,
    vary: Annotated[Many, option("NAME=VALUES", _VARY, "Sweep")] = (),
) -> None:
    """Time many searches: every combination of the values given.

    --knot and --off-rate take comma lists, --polymer may be repeated, and --vary varies any other number.
    """
    from polysearch.cli import output
    from polysearch.cli.points import points
    from polysearch.cli.problem import Builder

    console.reporter.quiet = outputs.quiet
    grid = points(options, mesh, vary)
    output.check(outputs, (path for point, _ in grid for path in output.files_read(point)), running.resume)
    keywords = output.study_keywords(running, mesh, outputs)
    builder = Builder()
    problems: list[Any] = [builder.problem(point) for point, _ in grid]
    meshes = [output.mesh_of(widths) for _, widths in grid]
    if len({(repr(problem.parameters), widths) for problem, widths in zip(problems, meshes, strict=True)}) < len(grid):
        reason = ", since the shape plays no part beside --well-mixed" if options.well_mixed else ""
        raise InputError(f"Two points of the sweep are the same search{reason}. Give each point once.")
    if len(set(meshes)) > 1:
        results = ps.sweep(list(zip(problems, meshes, strict=True)), **keywords)
    else:
        results = ps.sweep(problems, mesh=meshes[0], **keywords)
    output.deliver(results, outputs, saved=True, resume=running.resume)
