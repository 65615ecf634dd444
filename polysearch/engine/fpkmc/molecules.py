"""Molecules appear, vanish, leave the chain and land on it."""

from polysearch.engine.fpkmc.line import distance
from polysearch.engine.fpkmc.neighbours import link, unlink
from polysearch.engine.fpkmc.queue import resize, schedule
from polysearch.engine.fpkmc.release import list_as_loose, wake_frozen
from polysearch.engine.fpkmc.state import (
    AWAY,
    NEVER,
    NONE,
    VACANT,
    kind_of,
    landing_of,
    ledger_of,
    molecule,
    target_at,
)
from polysearch.engine.jit import Record, inline, step
from polysearch.engine.landing import draw_excursion, last_at_or_below
from polysearch.engine.ledger import MOLECULES_FULL, note_reaction
from polysearch.engine.memory import integers
from polysearch.engine.random import exponential, uniform


@inline
def book_time(w: Record) -> None:
    """Call before the number of bound molecules changes."""
    ledger, time = ledger_of(w), w.now - w.booked_until
    ledger.run_all_bound += time * (w.away == 0)
    ledger.run_bound += time * (w.population - w.away)
    w.booked_until = w.now


@inline
def _count(w: Record, species: int, change: int) -> None:
    book_time(w)
    integers(w.counts)[species] += change
    w.population += change
    if not w.fewest <= w.population <= w.most:
        w.countdown = 0


@step
def new_slot(w: Record, species: int) -> int:
    """A slot for one more molecule, or NONE if there is no room."""
    if w.vacant != NONE:
        slot = w.vacant
        w.vacant = molecule(w, slot).next
    elif w.slots < w.capacity:
        slot = w.slots
        if slot == w.leaves:
            resize(w, 2 * slot, slot)
        w.slots += 1
        molecule(w, slot).listed = 0
    else:
        w.status = MOLECULES_FULL
        return NONE
    m = molecule(w, slot)
    m.species, m.cell, m.serial, m.state, m.decay_time = species, NONE, w.serials, AWAY, NEVER
    w.serials += 1
    _count(w, species, 1)
    return slot


@step
def remove(w: Record, slot: int) -> None:
    """Take out a molecule that has no domain."""
    m = molecule(w, slot)
    unlink(w, m)
    if w.frozen:
        wake_frozen(w, slot)
    schedule(w, slot, NEVER)
    m.state, m.next, w.vacant = VACANT, w.vacant, slot
    _count(w, m.species, -1)


@inline
def note_outcome(w: Record, place: float, outcome: int) -> None:
    note_reaction(ledger_of(w), w.now, place, outcome)
    w.reacted, w.over = 1, w.ends_at_first_reaction


@step
def _target_found(w: Record, x: float) -> int:
    """The nearest target or, where several that take time cover x, one of those by their rates."""
    nearest, least, chosen, total = 0, NEVER, NONE, 0.0
    for index in range(w.target_count):
        target = target_at(w.targets, index)
        outside = distance(w, x, target.position) - target.radius
        if outside < least:
            nearest, least = index, outside
        if outside <= 0 and target.rate < NEVER:
            total += target.rate
            chosen = index if uniform(w) * total < target.rate else chosen
    return nearest if chosen == NONE else chosen


@step
def absorb(w: Record, slot: int) -> None:
    """A target, or an end of the interval, takes the molecule."""
    x = molecule(w, slot).x
    if w.target_count:
        target = _target_found(w, x)
        note_outcome(w, target_at(w.targets, target).position, w.channel_count + target)
    else:
        at_right = x > 0.5 * w.length
        note_outcome(w, w.length * at_right, w.channel_count + at_right)
    remove(w, slot)


@inline
def bind(w: Record, slot: int, m: Record, x: float) -> bool:
    """Put a molecule on the chain. False if it is inside a target that takes it at once."""
    m.x = x
    m.stretch = integers(w.piece_stretches)[last_at_or_below(w.piece_starts, w.pieces, x)]
    if m.stretch == NONE:
        absorb(w, slot)
        return False
    rate = kind_of(w, m.species).decay_rate
    if rate > 0:
        m.decay_time = w.now + exponential(w) / rate
    link(w, slot, m)
    if w.frozen:
        wake_frozen(w, slot)
    return True


@step
def create(w: Record, species: int, x: float) -> int:
    slot = new_slot(w, species)
    if slot != NONE and bind(w, slot, molecule(w, slot), x):
        list_as_loose(w, slot, molecule(w, slot))
    return slot


@inline
def send_away(w: Record, slot: int, m: Record, row: int) -> None:
    """Start an excursion by this row of the table."""
    unlink(w, m)
    if w.frozen:
        wake_frozen(w, slot)
    book_time(w)
    w.away += 1
    time, m.end_x = draw_excursion(w, landing_of(w), row)
    m.state, m.decay_time = AWAY, NEVER
    schedule(w, slot, w.now + time)


@inline
def land(w: Record, slot: int, m: Record) -> None:
    book_time(w)
    w.away -= 1
    if bind(w, slot, m, m.end_x):
        list_as_loose(w, slot, m)
