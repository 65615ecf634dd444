"""The event queue: a tournament over the molecules' slots.

An update walks from one leaf to the root. Its addresses are known beforehand and it has no branch, unlike a heap's.
"""

from polysearch.engine.fpkmc.state import MOLECULE, NEVER
from polysearch.engine.jit import Record, inline, step
from polysearch.engine.memory import bits_of, float_of, layout, mask_of, prefetch, rows_of

# Times are kept as their bits, which compare alike and can be selected without a branch.
NODE = layout(time="i8", slot="i8")
_node_at = rows_of(NODE)
_NODE_BYTES, _MOLECULE_BYTES, _NEIGHBOUR_LINES = NODE.itemsize, MOLECULE.itemsize, 10


@inline
def earliest(w: Record) -> tuple[float, int]:
    root = _node_at(w.tree, 1)
    return float_of(root.time), root.slot


@inline
def schedule(w: Record, slot: int, time: float) -> None:
    tree, at, best, winner = w.tree, w.leaves + slot, bits_of(time), slot
    _node_at(tree, at).time = best
    while at > 1:
        rival = _node_at(tree, at ^ 1)
        loses = mask_of(rival.time < best)
        best ^= (best ^ rival.time) & loses
        winner ^= (winner ^ rival.slot) & loses
        at >>= 1
        parent = _node_at(tree, at)
        parent.time, parent.slot = best, winner


@step
def resize(w: Record, leaves: int, kept: int) -> None:
    """Go over to this many leaves, a power of two, and keep the times of the first `kept` slots."""
    for slot in range(leaves):
        leaf = _node_at(w.tree, leaves + slot)
        leaf.time, leaf.slot = _node_at(w.tree, w.leaves + slot).time if slot < kept else bits_of(NEVER), slot
    w.leaves = leaves
    replay_all(w)


@inline
def scheduled(w: Record, slot: int) -> float:
    return float_of(_node_at(w.tree, w.leaves + slot).time)


@inline
def write_leaf(w: Record, slot: int, time: float) -> None:
    """Like `schedule`, for many slots before one `replay_all`."""
    _node_at(w.tree, w.leaves + slot).time = bits_of(time)


@inline
def replay_all(w: Record) -> None:
    for at in range(w.leaves - 1, 0, -1):
        parent, child = _node_at(w.tree, at), 2 * at
        winner = _node_at(w.tree, child + (_node_at(w.tree, child + 1).time < _node_at(w.tree, child).time))
        parent.time, parent.slot = winner.time, winner.slot


@step
def fetch_runner_up(w: Record, slot: int) -> None:
    """While this slot's event is done, bring in what the likely next one needs: its matches, and its neighbours."""
    at, best, second = w.leaves + slot, bits_of(NEVER), slot
    while at > 1:
        rival = _node_at(w.tree, at ^ 1)
        loses = mask_of(rival.time < best)
        best, second, at = best ^ ((best ^ rival.time) & loses), second ^ ((second ^ rival.slot) & loses), at >> 1
    for level in range(8):
        prefetch(w.tree + _NODE_BYTES * ((w.leaves + second) >> level))
    for line in range(-_NEIGHBOUR_LINES, _NEIGHBOUR_LINES + 1):
        prefetch(w.molecules + _MOLECULE_BYTES * second + 64 * line)


@inline
def power_of_two_from(count: int) -> int:
    power = 1
    while power < count:
        power *= 2
    return power
