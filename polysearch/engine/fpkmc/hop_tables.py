"""Integrated rates for every node of a fine grid, and every hop of 2^level cells.

A hop is the diffusion on the two segments beside a node, up to the moment when it reaches an end of them, leaves the
chain or is recognised. Its rates give each outcome its exact probability, and the hop its exact mean time.

A segment is an electrical network: a conductance between its ends, and loads on each end, which are integrals of a
source times exp(-V) times the chance to reach that end first. Two segments join by eliminating their common end. That
takes only sums and products of positive numbers, so no digits are lost in tiny cells or over tens of kT.
"""

from dataclasses import dataclass

import numpy as np

from polysearch.engine.fpkmc.state import HOP
from polysearch.engine.fpkmc.stretches import Stretches, target_zones
from polysearch.model.system import Population, System

# A segment is an array whose rows are the conductance, then the loads (time, leaving, recognition) on each end.
_CONDUCTANCE, _NEAR, _FAR = 0, slice(1, 4), slice(4, 7)
_REVERSED = [0, 4, 5, 6, 1, 2, 3]
_ENERGY_STEP = 0.04  # kT: within a slice V counts as constant, which errs by a 24th of the square of this
_MOST_SLICES = 4_000_000
_AT_ONCE = 1e250


@dataclass(frozen=True)
class Grid:
    """The nodes of all stretches, in one row."""

    x: np.ndarray
    to_first: np.ndarray  # in cells
    to_last: np.ndarray
    absorbs: np.ndarray


def lay_nodes(system: System, stretches: Stretches, cell: float) -> Grid:
    """Cut each stretch into cells no wider than `cell`, and note them in its row. A free ring has a power of two."""
    rows = stretches.rows
    spans = np.array([system.length]) if stretches.is_free_ring else rows["high"] - rows["low"]
    fewest = 1 + rows["low_absorbs"] * rows["high_absorbs"]
    rows["cells"] = np.maximum(np.ceil(spans / cell - 1e-9), fewest)
    rows["cell"], rows["cells_per_length"] = spans / rows["cells"], rows["cells"] / spans
    nodes = rows["cells"] + (not stretches.is_free_ring)
    rows["first_node"] = np.cumsum(nodes) - nodes
    owner = np.repeat(np.arange(len(rows)), nodes)
    to_first = np.arange(nodes.sum()) - rows["first_node"][owner]
    to_last = rows["cells"][owner] - to_first
    x = rows["origin"][owner] + to_first * rows["cell"][owner]
    if stretches.is_free_ring:
        to_first = to_last = np.full(len(x), 2**30)
    absorbs = ((to_first == 0) & (rows["low_absorbs"][owner] > 0)) | (
        (to_last == 0) & (rows["high_absorbs"][owner] > 0)
    )
    return Grid(x, to_first, to_last, absorbs)


def recognition_rate(system: System, x: np.ndarray) -> np.ndarray:
    zones = target_zones(system)
    zones = zones[np.isfinite(zones[:, 2])]
    edges, changes = zones[:, :2].T.ravel(), np.concatenate([zones[:, 2], -zones[:, 2]])
    order = np.argsort(edges, kind="stable")
    rates = np.concatenate([[0.0], np.cumsum(changes[order])])
    rates[rates < 1e-9 * zones[:, 2].min(initial=np.inf)] = 0
    return np.asarray(rates[np.searchsorted(edges[order], x)])


def _join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    middle = first[_FAR] + second[_NEAR]
    total = first[_CONDUCTANCE] + second[_CONDUCTANCE] + middle[1] + middle[2]
    back, on = first[_CONDUCTANCE] / total, second[_CONDUCTANCE] / total
    return np.vstack([first[_CONDUCTANCE] * on, first[_NEAR] + back * middle, second[_FAR] + on * middle])


def _slice_edges(system: System, population: Population, nodes: np.ndarray) -> np.ndarray:
    """The nodes, and enough places between them that V, D and the rates are nearly constant on each slice."""
    breaks = np.concatenate(
        [population.potential.breaks, population.diffusion.breaks, target_zones(system)[:, :2].ravel(), [0.0]]
    )
    breaks = np.concatenate([breaks, breaks + system.length])
    edges = np.union1d(nodes, breaks[(breaks > nodes[0]) & (breaks < nodes[-1])])
    widths = np.diff(edges)
    probes = (edges[:-1] + widths * np.array([[0.1], [0.37], [0.6], [0.9]])) % system.length
    change = np.ptp(population.potential(probes), axis=0) + np.ptp(np.log(population.diffusion(probes)), axis=0)
    parts = np.clip(np.ceil(1.25 * change / max(_ENERGY_STEP, change.sum() / _MOST_SLICES)), 1, None).astype(int)
    rank = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.append(np.repeat(edges[:-1], parts) + rank * np.repeat(widths / parts, parts), edges[-1])


def _cells(system: System, population: Population, grid: Grid) -> np.ndarray:
    """The segment from each node to the next. That of a stretch's last node is never used."""
    nodes = np.append(grid.x, grid.x[0] + system.length if grid.to_last[-1] else grid.x[-1] + 1e-9 * system.length)
    edges = _slice_edges(system, population, nodes)
    width, x = np.maximum(np.diff(edges), 1e-18 * system.length), (edges[1:] + edges[:-1]) / 2 % system.length
    energy, diffusion = population.potential(x), population.diffusion(x)
    weight = np.exp((energy.max() + energy.min()) / 2 - energy)
    off_rate = population.off_rate * (np.exp(energy) if population.off_rate_grows else np.ones_like(x))
    recognition = recognition_rate(system, x)
    depth = np.maximum(width * np.sqrt((off_rate + recognition) / diffusion), 1e-30)
    loads = weight * width * np.tanh(depth / 2) / depth * np.array([np.ones_like(x), off_rate, recognition])
    slices = np.vstack([weight * diffusion / width * depth / np.sinh(np.minimum(depth, 200)), loads, loads])

    cell = np.searchsorted(nodes, edges[:-1], side="right") - 1
    while len(cell) > len(grid.x):  # join the slices of each cell, two by two
        rank = np.arange(len(cell)) - np.searchsorted(cell, cell)
        seconds = np.flatnonzero(rank % 2)
        slices[:, seconds - 1] = _join(slices[:, seconds - 1], slices[:, seconds])
        slices, cell = slices[:, rank % 2 == 0], cell[rank % 2 == 0]
    return slices


def _recognition_scale(system: System, population: Population) -> float:
    """The least length that matters near targets that take time: the depth to which they are entered, or their spacing.

    Hops no finer than this keep a protein from rattling in the well of a site that it is slow to recognise.
    """
    rate = sum(target.rate for target in system.targets)
    if not 0 < rate < np.inf:
        return 0.0
    places = np.sort([target.position for target in system.targets])
    spacing = np.diff(places, append=places[0] + system.length).min()
    return float(min(np.sqrt(population.diffusion(places).min() / (rate * population.count)), spacing / 4))


def _to_sinks(system: System, grid: Grid) -> np.ndarray:
    """How far each node is from an absorbing wall or the rim of a target."""
    zones = target_zones(system)
    sinks = np.concatenate([grid.x[grid.absorbs], zones[np.isfinite(zones[:, 2]), :2].ravel()])
    laps = system.length * np.array([[-1], [0], [1], [2]] if system.periodic else [[0]])
    sinks = np.sort(np.concatenate([[-np.inf, np.inf], (sinks + laps).ravel()]))
    after = np.searchsorted(sinks, grid.x)
    return np.asarray(np.minimum(sinks[after] - grid.x, grid.x - sinks[after - 1]))


def hop_table(
    system: System, population: Population, grid: Grid, cell: float, levels: int, grading: float
) -> np.ndarray:
    """[level, node] of HOP. Near a sink, an entry repeats a lower level, so that early arrivals get the right times."""
    nodes = np.arange(len(grid.x))
    forth = _cells(system, population, grid)
    back = np.roll(forth, 1, axis=1)[_REVERSED]
    widest = grading * np.maximum(_to_sinks(system, grid), _recognition_scale(system, population)) / cell
    table = np.zeros((levels, len(nodes)), HOP)
    for level, row in enumerate(table):
        width = 1 << level
        left, right = back * (grid.to_first > 0), forth * (grid.to_last > 0)
        time, leaving, recognition = left[_NEAR] + right[_NEAR]
        rates = np.cumsum([left[_CONDUCTANCE], right[_CONDUCTANCE], leaving + recognition], axis=0) / time
        rates[:, grid.absorbs] = [[0], [0], [_AT_ONCE]]
        row["goes_left"], row["moves"], row["total"] = rates
        row["absorbed_share"] = np.where(grid.absorbs, 1, recognition / np.maximum(leaving + recognition, 1e-300))
        row["left"] = -np.minimum(grid.to_first, width) * ~grid.absorbs
        row["right"] = np.minimum(grid.to_last, width) * ~grid.absorbs
        if level:
            row[widest < width] = table[level - 1, widest < width]
        if level + 1 < levels:
            forth = np.where(grid.to_last > width, _join(forth, np.roll(forth, -width, axis=1)), forth)
            back = np.where(grid.to_first > width, _join(back, np.roll(back, width, axis=1)), back)
    return table
