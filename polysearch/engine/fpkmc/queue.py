"""The event queue: a tournament over the molecules' slots.

An update walks from one leaf to the root. Its addresses are known beforehand and it has no branch, unlike a heap's.
"""

from polysearch.engine.fpkmc.state import NEVER
from polysearch.engine.jit import Record, inline, step
from polysearch.engine.memory import bits_of, float_of, layout, rows_of

# Times are kept as their bits, which compare alike and can be selected without a branch.
NODE = layout(time="i8", slot="i8")
_node_at = rows_of(NODE)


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
        loses = (rival.time - best) >> 63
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
    for at in range(leaves - 1, 0, -1):
        parent, child = _node_at(w.tree, at), 2 * at
        winner = _node_at(w.tree, child + (_node_at(w.tree, child + 1).time < _node_at(w.tree, child).time))
        parent.time, parent.slot = winner.time, winner.slot


@inline
def power_of_two_from(count: int) -> int:
    power = 1
    while power < count:
        power *= 2
    return power
