import polysearch as ps
from polysearch.cli import console
from polysearch.cli.options import MeshOptions, OutputOptions, RunningOptions, SearchOptions


def search(options: SearchOptions, running: RunningOptions, mesh: MeshOptions, outputs: OutputOptions) -> None:
    """Time one search, for a partner or a --target."""
    from polysearch.cli import output
    from polysearch.cli.problem import Builder

    console.reporter.quiet = outputs.quiet
    output.check(outputs, output.files_read(options), running.resume)
    keywords = output.study_keywords(running, mesh, outputs)
    result = ps.simulate(Builder().problem(options), mesh=output.mesh_of(mesh), **keywords)
    output.deliver(result, outputs, saved=True, resume=running.resume)
