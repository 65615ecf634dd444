"""The verb `tabulate`, and the cache of tables."""

import hashlib
import json
import logging
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from polysearch.excursions.plan import TablePlan as TablePlan
from polysearch.excursions.plan import plan_table as plan_table
from polysearch.model.curves import PAPER_CURVES
from polysearch.model.errors import InputError
from polysearch.model.polymer import Polymer
from polysearch.model.table import Table
from polysearch.model.units import Quantity

_SOLVER_REVISION = 1  # raise it when the solver's numbers change, so that cached tables are solved again
_CHECKOUT = Path(__file__).parents[2]


def tabulate(
    polymer: Polymer,
    *,
    box: Quantity | None = None,
    cells: int | None = None,
    d3: Quantity | None = None,
    sink: Quantity | None = None,
    capture_radius: Quantity | None = None,
    activation_rate: Quantity | None = None,
    cache: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Table:
    """Where and when a protein that leaves the polymer lands on it again.

    Bare numbers are nm and s; text may carry a unit.

    box: the side of the reflecting cube; by default the larger of 500 nm and 1.5 times the chain's extent.
    cells: along one side of the box; by default 40.
    d3: the diffusion coefficient in 3D; by default 2.183823 um^2/s.
    sink, capture_radius: how the chain takes proteins; give one. By default a built-in shape has a sink of
        5e6 nm^2/s, and any other is an absorbing cylinder with a radius of 1 nm.
    activation_rate: a protein that has left cannot bind until it is activated; by default at 517.28/s.
    cache: whether to look the table up, and keep it, in POLYSEARCH_CACHE or else the user's cache folder.
    progress: called with the fraction done, if the table has to be solved.
    """
    plan = plan_table(
        polymer, box=box, cells=cells, d3=d3, sink=sink, capture_radius=capture_radius, activation_rate=activation_rate
    )
    return (cached_or_solved if cache else solve_table)(plan, progress)


def cached_or_solved(plan: TablePlan, progress: Callable[[float], None] | None = None) -> Table:
    table = cached_table(plan)
    if table is None:
        table = solve_table(plan, progress)
        store_table(plan, table)
    return table


def solve_table(plan: TablePlan, progress: Callable[[float], None] | None = None) -> Table:
    from polysearch.excursions import solve  # it loads scipy and numba, which a cached table can do without

    return solve.solve_table(plan, progress)


def cached_table(plan: TablePlan) -> Table | None:
    """The table from the checkout's tables/ or the cache. A damaged entry counts as none."""
    from polysearch.files.table_file import read_table

    paths = [_cache_path(plan)]
    if plan.parameters.get("knot") in PAPER_CURVES and os.path.isfile(_CHECKOUT / "pyproject.toml"):
        paths.insert(0, _CHECKOUT / "tables" / f"{plan.parameters['knot']}.h5")
    for path in paths:
        try:
            table = read_table(path)
        except InputError:
            continue
        if _key(table.polymer, table.parameters) == _key(plan.polymer, plan.parameters):
            return replace(table, polymer=plan.polymer, parameters=dict(plan.parameters))
    return None


def store_table(plan: TablePlan, table: Table) -> None:
    """A cache that cannot be written costs only time, so that is a warning."""
    from polysearch.files.table_file import write_table

    try:
        write_table(table, _cache_path(plan))
    except (InputError, MemoryError) as error:
        logging.getLogger("polysearch").warning(
            "The table was not cached; POLYSEARCH_CACHE chooses the folder. %s", str(error) or "Memory ran out."
        )


def _key(polymer: Polymer, parameters: Mapping[str, Any]) -> str:
    """A digest of all that determines a table's numbers, which the polymer's name does not."""
    facts = {name: value for name, value in parameters.items() if name not in ("knot", "polymer", "shape")}
    return hashlib.sha256(json.dumps([_SOLVER_REVISION, polymer._digest, facts], sort_keys=True).encode()).hexdigest()


def _cache_path(plan: TablePlan) -> Path:
    folder = os.environ.get("POLYSEARCH_CACHE")
    if not folder:
        import platformdirs

        folder = platformdirs.user_cache_dir("polysearch", appauthor=False)
    return Path(folder, f"table-{_key(plan.polymer, plan.parameters)[:32]}.h5")
