"""A table's options, checked and with their defaults filled in. Nothing here is slow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polysearch.excursions.grid import Grid
from polysearch.model import limits
from polysearch.model.errors import InputError
from polysearch.model.polymer import Polymer
from polysearch.model.units import AVOGADRO, DIFFUSIVITY, LENGTH, RATE, Quantity, quantity, whole_number

BOX = 500.0
CELLS = 40
SITES = 100
D3 = 2.183823e6
SINK = 5e6
ACTIVATION_RATE = 517.28
CAPTURE_RADIUS = 1.0

_PAPER_LENGTH = 1000.0
_FEWEST_CELLS = 4  # the width of one site's stencil
_CELLS_ACROSS_A_CHAIN = 5  # with fewer, a cylinder's capture depends on the grid
_CELLS_BEFORE_ACTIVATION = 5
_NEAREST_STRAND = 1.25  # in cells: the grid hides how much closer strands shield each other
_CROWDED_SHARE = 0.25
_CROWDING_SAMPLES = 200
_STENCIL_RADIUS = 1.08  # in cells: around a line of Peskin sinks, the density they see is the true one this far out
_STIFFEST = 1e4  # loss over hop rate; the solver's steps grow as its square root
_WIDEST_SPAN = 1e11  # fastest over slowest rate; past it, rounding reaches the table's accuracy
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class TablePlan:
    polymer: Polymer
    parameters: Mapping[str, Any]  # those of the table
    notes: tuple[str, ...]  # what was chosen for the user

    @property
    def grid(self) -> Grid:
        return Grid.around(self.polymer, *(self.parameters[name] for name in ("sites", "box", "cells", "d3", "sink")))


def plan_table(
    polymer: Polymer,
    *,
    box: Quantity | None = None,
    cells: Quantity | None = None,
    d3: Quantity | None = None,
    sink: Quantity | None = None,
    capture_radius: Quantity | None = None,
    activation_rate: Quantity | None = None,
) -> TablePlan:
    """The options are those of `tabulate`."""
    if not isinstance(polymer, Polymer):
        raise InputError("A table needs a polymer: make one with Polymer.knot, Polymer.from_points or read_polymer.")
    notes: list[str] = []
    diffusion = quantity("d3", D3 if d3 is None else d3, DIFFUSIVITY)
    activation = quantity("The activation rate", ACTIVATION_RATE if activation_rate is None else activation_rate, RATE)
    side = _box(polymer, box, notes)
    count = CELLS if cells is None else whole_number("cells", cells, _FEWEST_CELLS, limits.CELLS)

    radius = None
    if capture_radius is not None:
        radius = quantity("The capture radius", capture_radius, LENGTH)
    elif sink is None and not polymer.built_in:
        radius = CAPTURE_RADIUS
        if cells is None and _FEWEST_CELLS <= _most_cells(side, radius) < count:
            count = _most_cells(side, radius)
            notes.append(f"Using {count} cells a side, since a cell must be at least two capture radii wide.")
    if radius is None:
        strength = quantity("The sink", SINK if sink is None else sink, DIFFUSIVITY)
    else:
        strength = _cylinder_sink(radius, side, count, diffusion)
        # Both are in a table's parameters, and giving those back must work.
        if sink is not None and not math.isclose(quantity("The sink", sink, DIFFUSIVITY), strength, rel_tol=1e-6):
            raise InputError("The capture radius sets the sink. Give one of the two, not both.")
    sites = _sites(polymer, side, count, radius is not None, notes)
    if radius and (note := _resolution_note(polymer, side / count, math.sqrt(6 * diffusion / activation))):
        notes.append(note)

    parameters = {
        **({"knot": polymer.name} if polymer.built_in else {"polymer": polymer.name, "shape": polymer._digest}),
        "spacing": polymer.spacing,
        "length": float(polymer.length),
        "closed": bool(polymer.closed),
        "sites": sites,
        "roadblock": [list(stretch) for stretch in polymer.roadblocks],
        "box": side,
        "cells": count,
        "d3": diffusion,
        "sink": strength,
        "capture_radius": radius,
        "activation_rate": activation,
    }
    plan = TablePlan(polymer, parameters, tuple(notes))
    _check_rates(plan.grid, strength, activation)
    return plan


def _extent(polymer: Polymer) -> float:
    return float(np.ptp(polymer.points, axis=0).max())


def _box(polymer: Polymer, given: Quantity | None, notes: list[str]) -> float:
    least = 2 * float(np.abs(polymer.points).max())
    roomy = max(BOX, float(f"{1.5 * _extent(polymer):.9g}"))
    if roomy < least:  # a lopsided chain, whose centroid is far from its middle
        roomy = float(math.ceil(1.1 * least))
    side = roomy if given is None else quantity("The box", given, LENGTH)
    if side < least * (1 - _ROUNDING):
        raise InputError(
            f"The chain does not fit in a box of {side:g} nm. Give a box of at least {math.ceil(least)} nm, "
            f"or leave it out for the default of {roomy:.6g} nm."
        )
    molar = 1e24 / (AVOGADRO * side**3)
    scale, unit = next((pair for pair in ((1e-3, "mM"), (1e-6, "uM"), (1e-9, "nM")) if molar >= pair[0]), (1e-12, "pM"))
    notes.append(
        f"The box is {side:.6g} nm wide, so one chain in it is at {molar / scale:.3g} {unit}. "
        "Times away grow with its volume."
    )
    return side


def _most_cells(box: float, radius: float) -> int:
    return math.floor(box / (2 * radius) * (1 + _ROUNDING))


def _cylinder_sink(radius: float, box: float, cells: int, d3: float) -> float:
    """The sink that takes what an absorbing cylinder of this radius would."""
    width, most = box / cells, _most_cells(box, radius)
    if cells > most:
        fix = f"at most {most} cells" if most >= _FEWEST_CELLS else f"a box of at least {2 * radius * cells:g} nm"
        raise InputError(
            f"A capture radius of {radius:g} nm needs cells at least {2 * radius:g} nm wide, and {cells} cells in a "
            f"box of {box:g} nm are {width:.4g} nm wide. Use {fix}, or a capture radius of at most {width / 2:.9g} nm."
        )
    return float(f"{2 * math.pi * d3 / math.log(_STENCIL_RADIUS * width / radius):.12g}")


def _sites(polymer: Polymer, box: float, cells: int, is_cylinder: bool, notes: list[str]) -> int:
    """Sites more than two cells apart take proteins as a row of beads would, and not as a line."""
    fewest = math.ceil(polymer.length * cells / (2 * box) * (1 - _ROUNDING))
    sites = polymer.sites or SITES
    if polymer.sites is None and fewest > sites and (is_cylinder or polymer.length > _PAPER_LENGTH):
        sites = min(fewest, limits.SITES)
        notes.append(f"Using {sites} sites, to keep them within two cells of each other.")
    if sites < fewest:
        gap = f"{sites} sites are {polymer.length / sites:.4g} nm apart, over two cells of {box / cells:.4g} nm"
        if is_cylinder:
            most = math.floor(2 * box * sites / polymer.length * (1 + _ROUNDING))
            fixes = [f"at least {fewest} sites"] if fewest <= limits.SITES else []
            fixes += [f"at most {most} cells"] if most >= _FEWEST_CELLS else []
            fix = " or ".join(fixes) or f"a box of at least {math.ceil(polymer.length * cells / (2 * sites))} nm"
            raise InputError(f"A capture radius needs sites at most two cells apart, and {gap}. Use {fix}.")
        notes.append(f"The {gap}, so they take proteins as separate beads would, and not as a line.")
    return sites


def _resolution_note(polymer: Polymer, width: float, reach: float) -> str | None:
    """Where a capture radius does not free the table from the grid. A protein travels `reach` before it is active."""
    if _extent(polymer) < _CELLS_ACROSS_A_CHAIN * width:
        return (
            f"The chain spans only {_extent(polymer) / width:.2g} cells, so the grid blurs its shape and times away "
            "may be off by 5% or more. Use more cells or a smaller box."
        )
    crowded = _crowded_share(polymer, width)
    if crowded > _CROWDED_SHARE:
        return (
            f"{crowded:.0%} of the chain lies within {_NEAREST_STRAND * width:.2g} nm of another strand, closer than "
            "the grid resolves, so times away may be short by 5% or more. More cells reduce that."
        )
    if reach < _CELLS_BEFORE_ACTIVATION * width:
        return (
            f"A protein travels about {reach:.3g} nm before it is activated, only {reach / width:.2g} cells, so too "
            "few return at once and times away may be long by 2% or more. More cells reduce that."
        )
    return None


def _crowded_share(polymer: Polymer, width: float) -> float:
    along = np.linspace(0, polymer.length, math.ceil(2 * polymer.length / width), endpoint=False)
    points = polymer.position(along)
    crowded = []
    for sample in range(0, len(along), len(along) // _CROWDING_SAMPLES + 1):
        gap = np.abs(along - along[sample])
        others = points[(np.minimum(gap, polymer.length - gap) if polymer.closed else gap) > 3 * width]
        crowded.append((np.linalg.norm(others - points[sample], axis=1) < _NEAREST_STRAND * width).any())
    return float(np.mean(crowded))


def _check_rates(grid: Grid, sink: float, activation: float) -> None:
    excess = grid.loss.max() / (_STIFFEST * grid.hop_rate)
    if excess > 1:
        raise InputError(
            f"The sink of {sink:g} nm^2/s is too strong to solve for beside d3, and absorbs fully long before that. "
            f"Check the units of both, or give a sink of at most {0.9 * sink / excess:.2g} nm^2/s."
        )
    slowest = grid.fastest_rate / _WIDEST_SPAN
    if grid.loss.sum() / grid.cells**3 < slowest:
        raise InputError(
            "The chain takes proteins too slowly to solve for, beside diffusion across one cell. "
            "Check the units of the sink, d3, the length and the box, or use a smaller box or fewer cells."
        )
    if activation < slowest:
        raise InputError(
            f"The activation rate of {activation:g}/s is too slow to solve for, beside diffusion across one cell. "
            f"Check its unit and that of d3, or give at least {1.1 * slowest:.2g}/s."
        )
