from polysearch.cli import console
from polysearch.cli.options import OutputOptions, SearchOptions, TableOptions


def table(options: TableOptions, outputs: OutputOptions) -> None:
    """Solve for where and when a protein lands again."""
    from polysearch.cli import output
    from polysearch.cli.problem import Builder, solved_table

    console.reporter.quiet = outputs.quiet
    output.check(outputs, output.files_read(options))
    _, planned = Builder().one_table(SearchOptions(**vars(options)), "table")
    output.deliver(solved_table(planned), outputs)
