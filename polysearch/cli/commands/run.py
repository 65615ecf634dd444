from typing import Annotated

import typer

import polysearch as ps
from polysearch.cli import console
from polysearch.cli.options import MeshOptions, OutputOptions, RunningOptions


def run(
    file: Annotated[str, typer.Argument(metavar="MODEL.toml", help="Domain, species and reactions.")],
    running: RunningOptions,
    mesh: MeshOptions,
    outputs: OutputOptions,
) -> None:
    """Simulate any 1D reaction-drift-diffusion model."""
    from polysearch.cli import output

    console.reporter.quiet = outputs.quiet
    output.check(outputs, [file], running.resume)
    keywords = output.study_keywords(running, mesh, outputs)
    model = ps.read_model(file)
    result = ps.simulate(model, mesh=output.mesh_of(mesh, model.mesh), **keywords)
    output.deliver(result, outputs, saved=True, resume=running.resume)
