"""Walks with integrated rates, which `hop_tables` has worked out for every node and every hop of 2^level cells."""

import math

from polysearch.engine.fpkmc.line import along, cell_share, gap_between, slip_between, wrapped
from polysearch.engine.fpkmc.state import (
    ABSORBED,
    INTEGRATED,
    LEFT,
    MOVED,
    NEVER,
    TOUCHED,
    hop_at,
    kind_of,
    ledger_of,
    stretch_of,
)
from polysearch.engine.jit import Record, inline, step
from polysearch.engine.memory import bits_of, mask_of
from polysearch.engine.random import exponential, halves, uniform

MOST_HOPS = 2048  # in one path, so that a molecule in a deep well does not run far ahead of the rest
_ROUNDING = 1 + 1e-9
_HOPS_BEFORE_RECORD = 8  # in units of width^2 / D
_RECORD_CELLS = 512  # the last hops before a record are a tenth of a histogram's bin


@inline
def level_for(cells: float, top: int) -> int:
    """The level of the widest hop that is no longer than this, or 0."""
    return min(max((bits_of(cells) >> 52) - 1023, 0), top)


@inline
def choose_level(w: Record, m: Record, gap: float) -> float:
    """Set a molecule's widest hop from its domain and the gap to a partner. Returns how long it may walk with that."""
    kind = kind_of(w, m.species)
    m.level = level_for(min(w.grading * gap, m.radius * (1 / _ROUNDING)) / w.pair, kind.top_level)
    until = min(w.horizon, m.decay_time)
    if w.record_time == NEVER or w.method != INTEGRATED:
        return until
    # Hops narrow in stages before a record, so that the positions show no trace of the wide ones.
    last = min(w.length / _RECORD_CELLS, math.sqrt(kind.diffusion * w.record_time) / 8)
    fitting = math.sqrt(kind.diffusion * (w.record_time - w.now) / _HOPS_BEFORE_RECORD) * (1 - 1e-6)
    m.level = level_for(max(fitting, last) / w.pair, m.level)
    width = w.pair * (1 << m.level)
    narrows = w.record_time - _HOPS_BEFORE_RECORD * width * width / (kind.diffusion + 1e-300)
    return min(until, narrows) if width > last and m.level > 0 and narrows > w.now else until


@inline
def _node_of(w: Record, m: Record) -> int:
    stretch = stretch_of(w, m)
    cell = int((along(w, stretch, m.x) - stretch.origin) * stretch.cells_per_length + 0.5)
    return (stretch.first_node + max(0, min(cell, stretch.cells))) & w.node_mask


@inline
def _depart(w: Record, m: Record, hop: Record, pick: float) -> None:
    """The hop ended before it reached a node. That happens anywhere in its two cells, most likely near the start."""
    m.event = ABSORBED if pick <= hop.absorbed_share * (hop.total - hop.moves) and hop.absorbed_share > 0 else LEFT
    first, second = halves(w)
    spread = max(first - second, 0) * hop.right + max(second - first, 0) * hop.left
    m.end_x = wrapped(w, m.end_x + spread * 2.0**-32 * stretch_of(w, m).cell)


@step
def walk_single(w: Record, m: Record, until: float) -> None:
    kind, stretch = kind_of(w, m.species), stretch_of(w, m)
    row, mask, node = m.level * kind.level_stride, w.node_mask, _node_of(w, m)
    limit = int(m.radius * stretch.cells_per_length) - (1 << m.level)
    time, shift, hops, cells = m.since, 0, 0, 0
    while True:
        hop = hop_at(kind.hops, row + node)
        pick = uniform(w) * hop.total
        time += exponential(w) / hop.total
        if (time >= until) | (pick >= hop.moves):
            break
        move = hop.right + ((hop.left - hop.right) & mask_of(pick < hop.goes_left))
        node, shift, hops, cells = (node + move) & mask, shift + move, hops + 1, cells + abs(move)
        if (abs(shift) > limit) | (hops == MOST_HOPS):
            break
    m.time, m.event, m.end_x = min(time, until), MOVED, wrapped(w, m.x + shift * stretch.cell)
    if time < until and pick >= hop.moves:
        _depart(w, m, hop, pick - hop.moves)
    ledger_of(w).run_hops += hops
    ledger_of(w).run_mesh_width += cells * stretch.cell


@inline
def _cut_side(cell: float, gap: float, slip: float, tilt: float) -> tuple[float, float]:
    """The factor on one side's conductance, and its share of the holding time. V rises by about 2 tilt a cell."""
    if gap > cell * _ROUNDING:
        return 1.0, 0.5 * cell
    gap = max(gap, 1e-9 * cell)
    # The cell's conductance has V at its middle, and a partial absorption needs it at the contact.
    rise = tilt * (gap / cell - 0.5)
    return cell / (gap + slip * (1 + rise) / (1 - rise)), cell_share(gap, slip)


@step
def _cut(
    hop: Record, cell: float, left: float, left_slip: float, right: float, right_slip: float
) -> tuple[float, float]:
    """The running sums of the rates of the two hops of one cell, where a partner's radius may cut either short."""
    if hop.moves == 0:
        return 0.0, 0.0
    goes_left, goes_right, has_left, has_right = hop.goes_left, hop.moves - hop.goes_left, hop.left != 0, hop.right != 0
    tilt = has_left * has_right * (goes_left - goes_right) / hop.moves
    left_factor, behind = _cut_side(cell, left, left_slip, -tilt)
    right_factor, ahead = _cut_side(cell, right, right_slip, tilt)
    scale = 0.5 * cell * (has_left + has_right) / (behind * has_left + ahead * has_right)
    return goes_left * left_factor * scale, (goes_left * left_factor + goes_right * right_factor) * scale


@step
def list_options(
    w: Record, m: Record, left: float, left_slip: float, right: float, right_slip: float, options: Record
) -> None:
    """One hop of one cell, between partners at these gaps."""
    hop, cell = hop_at(kind_of(w, m.species).hops, _node_of(w, m)), stretch_of(w, m).cell
    options.goes_left, options.moves = _cut(hop, cell, left, left_slip, right, right_slip)
    options.leaves = options.moves + (hop.total - hop.moves) * (1.0 - hop.absorbed_share)
    options.total = options.moves + (hop.total - hop.moves)
    touches_left, touches_right = left <= cell * _ROUNDING, right <= cell * _ROUNDING
    options.left, options.left_event = (0.0, TOUCHED) if touches_left else (cell, MOVED)
    options.right, options.right_event = (0.0, TOUCHED) if touches_right else (cell, MOVED)


@inline
def _start_of(w: Record, m: Record) -> tuple[int, int, float]:
    """The node, the domain's radius in cells, and the cell. An immobile species has one node, with no rates."""
    stretch = stretch_of(w, m)
    if kind_of(w, m.species).diffusion == 0:
        return 0, 2**40, stretch.cell
    return _node_of(w, m), int(m.radius * stretch.cells_per_length), stretch.cell


@step
def walk_pair(w: Record, a: Record, b: Record, until: float) -> None:
    """Each hop is a fixed fraction of the present gap, so the mesh is fine only near contact."""
    kind_a, kind_b = kind_of(w, a.species), kind_of(w, b.species)
    node_a, room_a, cell_a = _start_of(w, a)
    node_b, room_b, cell_b = _start_of(w, b)
    first_gap, slip = gap_between(w, a, b), slip_between(w, a, b)
    close, grading, mask = max(cell_a, cell_b) * _ROUNDING, w.grading / w.pair, w.node_mask
    time, shift_a, shift_b, hops, cells, touched, departs = a.since, 0, 0, 0, 0, False, False
    gap, level_a, level_b = first_gap, level_for(first_gap * grading, a.level), level_for(first_gap * grading, b.level)
    while True:
        hop_a = hop_at(kind_a.hops, level_a * kind_a.level_stride + node_a)
        hop_b = hop_at(kind_b.hops, level_b * kind_b.level_stride + node_b)
        left_a, moves_a, left_b, moves_b = hop_a.goes_left, hop_a.moves, hop_b.goes_left, hop_b.moves
        ends_a, ends_b = hop_a.total - moves_a, hop_b.total - moves_b
        if gap <= close:
            left_a, moves_a = _cut(hop_a, cell_a, NEVER, 0.0, gap, slip)
            left_b, moves_b = _cut(hop_b, cell_b, gap, slip, NEVER, 0.0)
        moves = moves_a + moves_b
        total = moves + (ends_a + ends_b)
        pick = uniform(w) * total
        time += exponential(w) / total
        if (time >= until) | (pick >= moves):
            departs = time < until
            break
        not_left_a, not_a, right_b = (
            mask_of(pick >= left_a),
            mask_of(pick >= moves_a),
            mask_of(pick >= moves_a + left_b),
        )
        move_a = (hop_a.left & ~not_left_a) | (hop_a.right & not_left_a & ~not_a)
        move_b = (hop_b.left & not_a & ~right_b) | (hop_b.right & right_b)
        hops, cells = hops + 1, cells + abs(move_a + move_b)
        if gap <= close and gap <= max(move_a * cell_a, -move_b * cell_b, 0.0) * _ROUNDING and move_a > move_b:
            touched = True
            break
        node_a, node_b = (node_a + move_a) & mask, (node_b + move_b) & mask
        shift_a, shift_b = shift_a + move_a, shift_b + move_b
        gap = first_gap + shift_b * cell_b - shift_a * cell_a
        level_a, level_b = level_for(gap * grading, a.level), level_for(gap * grading, b.level)
        if (abs(shift_a) + (1 << level_a) > room_a) | (abs(shift_b) + (1 << level_b) > room_b) | (hops == MOST_HOPS):
            break
    a.time = b.time = min(time, until)
    a.event, b.event = TOUCHED if touched else MOVED, MOVED
    a.end_x, b.end_x = wrapped(w, a.x + shift_a * cell_a), wrapped(w, b.x + shift_b * cell_b)
    if departs and pick - moves < ends_a:
        _depart(w, a, hop_a, pick - moves)
    elif departs:
        _depart(w, b, hop_b, pick - moves - ends_a)
    ledger_of(w).run_hops += hops
    ledger_of(w).run_mesh_width += cells * cell_a
