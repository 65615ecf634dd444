"""The commands under one name, and how their failures reach the user."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

from polysearch.cli import console
from polysearch.cli.commands import info, optimize, plot, search, sweep, table, view
from polysearch.cli.commands import run as run_model
from polysearch.cli.grouping import GroupedCommand, with_groups
from polysearch.model.errors import InputError
from polysearch.model.version import __version__

# typer names no class for all usage errors, and some of its versions bring their own copy of click.
_UsageError: Any = next(kind for kind in typer.BadParameter.__mro__ if kind.__name__ == "UsageError")

_COMMANDS = (search.search, sweep.sweep, optimize.optimize, run_model.run, table.table, view.view, plot.plot, info.info)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"polysearch {__version__}")
        raise typer.Exit


Version = Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")]


def _top(context: typer.Context, version: Version = False) -> None:
    """How long proteins take to find each other, or a site, on DNA of a given 3D shape.

    Bare numbers are nm, s and kT. Any quantity may carry a unit: 1um, 45bp, 2.7kb, 5ms, 0.046um^2/s.

    Try: polysearch search --knot trefoil --off-rate 20
    """
    if context.invoked_subcommand is None:
        print(context.get_help())


def application(arguments: Sequence[str] = ()) -> typer.Typer:
    """If the arguments name a command, it is the only one that is built."""
    settings = {"help_option_names": ["--help", "-h"], "max_content_width": 120}
    app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings=settings)
    app.callback(invoke_without_command=True)(_top)
    for command in [command for command in _COMMANDS if command.__name__ in arguments[:1]] or _COMMANDS:
        app.command(cls=GroupedCommand)(with_groups(command))
    return app


def run(arguments: Sequence[str]) -> int:
    """Carries out a command line, and returns its exit status."""
    command = typer.main.get_command(application(arguments))
    try:
        with console.session(), command.make_context("polysearch", list(arguments)) as context:
            command.invoke(context)
    except typer.Exit as ending:
        return ending.exit_code
    except _UsageError as error:
        path = error.ctx.command_path if error.ctx else "polysearch"
        console.error(f"{error.format_message().rstrip('.')}. See '{path} --help'.".replace("?. ", "? "))
    except InputError as error:
        console.error(str(error))
    except MemoryError:
        console.error("The machine ran out of memory. Ask for fewer sites, cells, molecules or kept runs.")
    else:
        return 0
    return 2
