from dataclasses import replace
from typing import Annotated, Any

import typer

import polysearch as ps
from polysearch.cli import console
from polysearch.cli.grouping import option
from polysearch.cli.options import OUTPUT, ChainOptions, Force, Json, Quiet, SearchOptions, Site, Text, names_of, refuse

_COLOURS = "position, potential, landscape or landing; of a saved result also reactions or mean-time."


def _subject(file: str | None, options: ChainOptions, paints_landings: bool, site: Any) -> Any:
    from polysearch.cli.problem import EXCURSION, Builder, solved_table
    from polysearch.files.hdf5 import is_hdf5
    from polysearch.studies.pending import with_table
    from polysearch.views.sites import starting_site

    if file is not None and is_hdf5(file):
        saved = ps.load(file)
        if not isinstance(saved, ps.Table):
            refuse(options, names_of(options), f"on the result saved in {file}")
            return saved[0] if isinstance(saved, list) and len(saved) == 1 else saved
    if file is not None:
        refuse(options, ["knot", "polymer", "table"], f"beside {file}, which gives the shape")
        options = replace(options, table=file) if is_hdf5(file) else replace(options, polymer=(file,))
    if not paints_landings:
        refuse(options, [*EXCURSION, "well_mixed"], "on a view that is not coloured by landing")
    search = Builder().one_search(SearchOptions(**vars(options)), "view", shape_only=not paints_landings)
    if paints_landings:
        starting_site(search.table, site)
    return with_table(search, solved_table(search.table))


def view(
    options: ChainOptions,
    file: Annotated[Text, typer.Argument(metavar="FILE", help="A saved result or table, or a conformation.")] = None,
    color: Annotated[Text, option("BY", _COLOURS, OUTPUT, "--color", "--colour")] = None,
    site: Site = None,
    out: Annotated[
        Text, option("FILE", "PNG, PDF, SVG, HTML or VTP. Default: a window.", OUTPUT, "--out", "--plot")
    ] = None,
    force: Force = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Show the polymer in 3D, with its targets and roadblocks."""
    from polysearch.cli import output
    from polysearch.views.colouring import colour_name
    from polysearch.views.destination import VIEW_SUFFIXES, check_destination

    console.reporter.quiet = quiet
    if out is not None:
        output.check_distinct({"out": out}, [*output.files_read(options), *([file] if file else [])])
        check_destination(out, force, VIEW_SUFFIXES)
    paints_landings = site is not None if color is None else colour_name(color) == "landing"
    subject = _subject(file, options, paints_landings, site)
    if out is None:
        console.reporter.flush()
    written = ps.view(subject, out, color=color, site=site, force=force)
    if out is not None:
        console.note(f"Wrote {out}")
    elif written is not None:
        console.reporter.warn(f"No window can open here, so the picture is in {written}")
    if json:
        console.show_json({"out": written and str(written)})
