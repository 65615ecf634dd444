"""Integrated rates for every node of a fine grid, and every hop of 2^level cells.

A hop is the diffusion on the two segments beside a node, up to the moment when it reaches an end of them, leaves the
chain or is recognised. Its rates give each outcome its exact probability, and the hop its exact mean time.
"""

import numpy as np

from polysearch.engine.fpkmc.segments import CONDUCTANCE, NEAR, REVERSED, cell_segments, join
from polysearch.engine.fpkmc.state import HOP, SPREAD
from polysearch.engine.fpkmc.stretches import Grid, target_zones
from polysearch.model.system import Population, System

_AT_ONCE = 1e250
_TRAP = 12.0  # a well is a trap if it holds a molecule this many times longer than the ground around it does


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


def _around(combine: np.ufunc, values: np.ndarray, reach: int) -> np.ndarray:
    """Each value combined with those within `reach` of it, a power of two."""
    for doubling in range(reach.bit_length()):
        values = combine(values, np.roll(values, 1 << doubling))
    return np.roll(values, -reach)


def _traps(mass: np.ndarray, widest: int) -> np.ndarray:
    """The nodes at the bottom of narrow, deep wells, from each node's share of exp(-V).

    A hop that passes over one takes either no time or very long, which no exponential describes. So hops end there.
    """
    near = max(widest // 4, 1)
    mass = mass * (1 + 1e-6 * (np.arange(len(mass)) * 0.618 % 1))  # a flat bottom is not a trap at every node
    holding = _around(np.add, mass, near) / (2 * near) / np.exp(_around(np.add, np.log(mass), widest) / (2 * widest))
    return np.flatnonzero((mass == _around(np.maximum, mass, near)) & (holding > _TRAP))


def _spread(system: System, x: np.ndarray, loads: np.ndarray, side: int) -> np.ndarray:
    """The mean distance from the node at which a molecule leaves on this side."""
    angle = np.arctan2(loads[4], loads[3]) - 2 * np.pi * x / system.length
    return np.asarray(side * ((angle + np.pi) % (2 * np.pi) - np.pi) * system.length / (2 * np.pi))


def hop_tables(
    system: System, population: Population, grid: Grid, cell: float, levels: int, grading: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[level, node] of HOP and of SPREAD, and the cells' energies.

    Near a sink, an entry repeats a lower level, so that early arrivals get the right times.
    """
    nodes = np.arange(len(grid.x))
    forth, energies = cell_segments(system, population, grid)
    back = np.roll(forth, 1, axis=1)[REVERSED]
    mass = back[NEAR][0] * (grid.to_first > 0) + forth[NEAR][0] * (grid.to_last > 0)
    traps = _traps(mass, 1 << (levels - 1))
    stops = np.concatenate([[-(2**30)], traps - len(nodes), traps, traps + len(nodes), [2**30]])
    to_left = np.minimum(grid.to_first, nodes - stops[np.searchsorted(stops, nodes, "left") - 1])
    to_right = np.minimum(grid.to_last, stops[np.searchsorted(stops, nodes, "right")] - nodes)
    widest = grading * np.maximum(_to_sinks(system, grid), _recognition_scale(system, population)) / cell
    if system.channels:  # a landing partner must find a molecule anywhere in a short stretch, not only on its walls
        widest = np.minimum(widest, (grid.to_first + grid.to_last) / 8)

    hops, spreads = np.zeros((levels, len(nodes)), HOP), np.zeros((levels, len(nodes)), SPREAD)
    for level, (hop, spread) in enumerate(zip(hops, spreads, strict=True)):
        width = 1 << level
        left, right = back * (to_left > 0), forth * (to_right > 0)
        time, leaving, recognition, _, _ = left[NEAR] + right[NEAR]
        rates = np.cumsum([left[CONDUCTANCE], right[CONDUCTANCE], leaving + recognition], axis=0) / time
        rates[:, grid.absorbs] = [[0], [0], [_AT_ONCE]]
        hop["goes_left"], hop["moves"], hop["total"] = rates
        hop["absorbed_share"] = np.where(grid.absorbs, 1, recognition / (leaving + recognition).clip(1e-300))
        hop["left"] = -np.minimum(to_left, width) * ~grid.absorbs
        hop["right"] = np.minimum(to_right, width) * ~grid.absorbs
        if population.off_rate:
            spread["left_share"] = left[NEAR][1] / leaving.clip(1e-300)
            spread["left"] = _spread(system, grid.x, left[NEAR], -1).clip(0, -cell * hop["left"])
            spread["right"] = _spread(system, grid.x, right[NEAR], 1).clip(0, cell * hop["right"])
        if level:
            narrow = widest < width
            hop[narrow], spread[narrow] = hops[level - 1, narrow], spreads[level - 1, narrow]
        if level + 1 < levels:
            forth = np.where(to_right > width, join(forth, np.roll(forth, -width, axis=1)), forth)
            back = np.where(to_left > width, join(back, np.roll(back, width, axis=1)), back)
    return hops, spreads, energies
