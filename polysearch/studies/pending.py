"""A stand-in for a table that is not solved yet, so that a whole study can be checked before any long work."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from polysearch.model.search import Search
from polysearch.model.table import Table
from polysearch.studies.tabulate import TablePlan, cached_or_solved


@dataclass(frozen=True, eq=False, repr=False)
class PendingTable(Table):
    """It has the polymer, the sites and the parameters of the real table. Its numbers are all nan."""

    plan: TablePlan = field(kw_only=True)

    def __repr__(self) -> str:
        return f"<Table of {self.polymer.name!r}: {self.sites} sites, not solved yet>"


def pending_table(plan: TablePlan) -> PendingTable:
    sites = plan.parameters["sites"]
    weights = np.broadcast_to(np.float32(np.nan), (sites + 1, sites, 1))
    return PendingTable(plan.polymer, weights, np.full((1, 4), np.nan), plan.parameters, plan=plan)


def with_table(search: Search, table: Table) -> Search:
    """The search on another table of the same polymer, without checking its potential again."""
    changed = copy.copy(search)
    vars(changed).pop("_system", None)
    vars(changed)["table"] = table
    return changed


def solved(search: Search, progress: Callable[[float], None] | None = None) -> Search:
    """The search with a real table: its own, the cache's, or a new one."""
    if not isinstance(search.table, PendingTable):
        return search
    return with_table(search, cached_or_solved(search.table.plan, progress))
