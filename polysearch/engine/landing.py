"""Draws from an excursion table in constant time, and uniform places between roadblocks."""

import threading
import weakref

import numpy as np

from polysearch.engine.jit import Record, inline, kernel, step
from polysearch.engine.memory import ADDRESS, Arena, floats, layout, rows_of
from polysearch.engine.random import exponential, halves, uniform
from polysearch.model import limits
from polysearch.model.system import System
from polysearch.model.table import Table

_HALF_UNIT = 2.0**-32
_COMPONENT_BITS = 16

# Walker's alias method over the pairs (site, component) of one row of the table.
_ALIAS = layout(threshold="u4", other="u4")
_COMPONENT = layout(low="f8", rise="f8", fall="f8", tail="f8")
LANDING = layout(
    aliases=ADDRESS,
    components=ADDRESS,
    site_edges=ADDRESS,  # measured along the uncovered chain
    stretch_edges=ADDRESS,  # likewise
    stretch_starts=ADDRESS,  # on the chain
    sites="i8",
    component_count="i8",
    stretches="i8",
    sites_per_length="f8",
)
_alias_at, _component_at, landing_at = rows_of(_ALIAS), rows_of(_COMPONENT), rows_of(LANDING)


@kernel
def _fill_aliases(
    weights: np.ndarray, components: int, aliases: np.ndarray, mass: np.ndarray, order: np.ndarray
) -> None:
    count = weights.shape[1]
    for row in range(weights.shape[0]):
        total = 0.0
        for i in range(count):
            total += weights[row, i]
        light, heavy = 0, count  # two stacks, at the two ends of `order`
        for i in range(count):
            mass[i] = weights[row, i] * (count / total)
            if mass[i] < 1:
                order[light] = i
                light += 1
            else:
                heavy -= 1
                order[heavy] = i
        while light > 0 or heavy < count:
            if light > 0:
                light -= 1
                i = order[light]
            else:
                i = order[heavy]
                heavy += 1
            other = order[heavy] if mass[i] < 1 and heavy < count else i
            aliases[row, i].threshold = min(mass[i] / _HALF_UNIT + 0.5, 2.0**32 - 1)
            aliases[row, i].other = (other // components) << _COMPONENT_BITS | other % components
            if other != i:
                mass[other] -= 1 - mass[i]
                if mass[other] < 1:
                    heavy += 1
                    order[light] = other
                    light += 1


_ALIASES: weakref.WeakKeyDictionary[Table, np.ndarray] = weakref.WeakKeyDictionary()
_ALIASES_LOCK = threading.Lock()


def _aliases_of(table: Table) -> np.ndarray:
    """Built once for each table, since a sweep shares it among its points."""
    with _ALIASES_LOCK:
        if table not in _ALIASES:
            limits.require_memory("Drawing from this table", table.weights.size * _ALIAS.itemsize, "Use fewer sites.")
            weights = np.ascontiguousarray(table.weights, np.float32).reshape(len(table.weights), -1)
            weights.flags.writeable = False  # one signature, so one compilation
            aliases, count = np.empty(weights.shape, _ALIAS), weights.shape[1]
            _fill_aliases(weights, len(table.components), aliases, np.empty(count), np.empty(count, np.int64))
            _ALIASES[table] = aliases
        return _ALIASES[table]


def uncovered_stretches(system: System) -> np.ndarray:
    return np.array([[0.0, system.length]]) if system.table is None else system.table.polymer._uncovered


def uncovered_before(system: System, x: float) -> float:
    """Where x lies along the uncovered chain."""
    return x if system.table is None else float(system.table.polymer._uncovered_before(x))


def prepare_landing(system: System, arena: Arena) -> int:
    """The address of the system's LANDING record. Without a table it serves `uniform_place` alone."""
    landing = np.zeros(1, LANDING)
    stretches = uncovered_stretches(system)
    landing["stretches"] = len(stretches)
    landing["stretch_starts"] = arena.hold(stretches[:, 0])
    landing["stretch_edges"] = arena.hold(np.concatenate([[0.0], np.cumsum(np.diff(stretches))]))
    if (table := system.table) is not None:
        low, mode, high, tail = np.asarray(table.components, dtype=float).T
        landing["aliases"] = arena.hold(_aliases_of(table))
        landing["components"] = arena.hold(np.column_stack([low, mode - low, high - mode, tail]))
        landing["site_edges"] = arena.hold(
            table.polymer._uncovered_before(np.linspace(0, table.length, table.sites + 1))
        )
        landing["sites"], landing["component_count"] = table.sites, len(table.components)
        landing["sites_per_length"] = table.sites / table.length
    return arena.hold(landing)


@step
def last_at_or_below(edges: int, count: int, x: float) -> int:
    """The index of the last of `count` rising floats at this address that is at most x, or 0."""
    low = 0
    while count > 1:
        half = count >> 1
        low = low + half if floats(edges)[low + half] <= x else low
        count -= half
    return low


@inline
def _on_chain(landing: Record, uncovered: float) -> float:
    stretch = last_at_or_below(landing.stretch_edges, landing.stretches, uncovered)
    return floats(landing.stretch_starts)[stretch] + (uncovered - floats(landing.stretch_edges)[stretch])


@inline
def uniform_place(source: Record, landing: Record, low: float, high: float) -> float:
    """A place between two values of `uncovered_before`."""
    return _on_chain(landing, low + (high - low) * uniform(source))


@inline
def site_of(landing: Record, x: float) -> int:
    """The row for a molecule that leaves from x. The row for a free start is `landing.sites`."""
    return max(0, min(int(x * landing.sites_per_length), landing.sites - 1))


@inline
def draw_excursion(source: Record, landing: Record, row: int) -> tuple[float, float]:
    """The time away, and the place of landing."""
    for_site, for_component = halves(source)
    site, component = (for_site * landing.sites) >> 32, (for_component * landing.component_count) >> 32
    alias = _alias_at(landing.aliases, (row * landing.sites + site) * landing.component_count + component)
    for_alias, for_place = halves(source)
    own, other = site << _COMPONENT_BITS | component, np.int64(alias.other)
    chosen = own if for_alias < alias.threshold else other
    site, law = chosen >> _COMPONENT_BITS, _component_at(landing.components, chosen & ((1 << _COMPONENT_BITS) - 1))

    first, second = halves(source)  # the larger and the smaller of two uniforms make any triangle
    time = law.low + (law.rise * max(first, second) + law.fall * min(first, second)) * _HALF_UNIT
    if law.tail > 0:
        time += law.tail * exponential(source)
    low, high = floats(landing.site_edges)[site], floats(landing.site_edges)[site + 1]
    return time, _on_chain(landing, low + (high - low) * ((for_place + 0.5) * _HALF_UNIT))
