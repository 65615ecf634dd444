"""What every reader hands back, and finding the chains among particles: by their bonds, or else by their spacing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from polysearch.files.notes import counted, listed, shown
from polysearch.model.errors import InputError
from polysearch.model.polymer import bond_lengths

_JUMP = 3.0  # median bonds: no bond of an evenly bonded chain is this long


class Chain(NamedTuple):
    name: str
    frames: list[np.ndarray]
    closed: bool | None = None  # None if the file does not say
    reason: str = ""
    bead: str = "point"


@dataclass
class Contents:
    format: str
    chains: list[Chain]
    notes: list[str] = field(default_factory=list)


class Path(NamedTuple):
    """Particles in their order along a chain."""

    members: np.ndarray
    closed: bool | None = None


def distinct_names(names: Iterable[str]) -> list[str]:
    """A name that comes again is followed by .2, .3 and so on."""
    seen: dict[str, int] = {}
    distinct = []
    for name in names:
        seen[name] = seen.get(name, 0) + 1
        distinct.append(name if seen[name] == 1 else f"{name}.{seen[name]}")
    return distinct


def runs(labels: Sequence[object] | np.ndarray) -> list[np.ndarray]:
    """The indices of each stretch of equal labels."""
    values = np.asarray(labels)
    return np.split(np.arange(len(values)), np.flatnonzero(values[1:] != values[:-1]) + 1)


def groups(labels: Sequence[object] | np.ndarray) -> list[np.ndarray]:
    """The indices of each label, in the order in which the labels first appear."""
    values = np.asarray(labels)
    order = np.argsort(values, kind="stable")
    return sorted((order[run] for run in runs(values[order])), key=lambda members: members[0])


def trace_bonds(file: str, bonds: Iterable[Sequence[int]], notes: list[str], bead: str = "particle") -> list[Path]:
    """The chains that bonds make. Each starts at its lowest end or, if it is a ring, at its lowest member."""
    neighbours: dict[int, set[int]] = {}
    for a, b in bonds:
        if a != b:
            neighbours.setdefault(a, set()).add(b)
            neighbours.setdefault(b, set()).add(a)
    paths = []
    seen: set[int] = set()
    for start in sorted(neighbours):
        if start not in seen:
            members = _connected(neighbours, start)
            seen.update(members)
            paths.append(_order(file, neighbours, sorted(members), notes, bead))
    return paths


def _connected(neighbours: dict[int, set[int]], start: int) -> set[int]:
    found, waiting = {start}, [start]
    while waiting:
        fresh = neighbours[waiting.pop()] - found
        found |= fresh
        waiting += fresh
    return found


def _order(file: str, neighbours: dict[int, set[int]], members: list[int], notes: list[str], bead: str) -> Path:
    forks = [member for member in members if len(neighbours[member]) > 2]
    if not forks:
        ends = [member for member in members if len(neighbours[member]) == 1]
        order = [(ends or members)[0]]
        order.append(min(neighbours[order[0]]))
        while len(order) < len(members):
            order += neighbours[order[-1]] - {order[-2]}
        return Path(np.array(order), not ends)
    if any(b not in neighbours[a] for a, b in pairwise(members)):
        raise InputError(
            f"{file} holds a branched molecule: {bead} {forks[0] + 1:,} is joined to {len(neighbours[forks[0]])} "
            "others. Only a ring or an open chain can be searched, so save its backbone on its own."
        )
    closed = members[0] in neighbours[members[-1]]
    links = sum(len(neighbours[member]) for member in members) // 2 - (len(members) - 1) - closed
    notes.append(f"Left out {counted(links, 'cross-link')} of {file}: the chain follows the numbering.")
    return Path(np.array(members), closed)


def without_loose_kinds(file: str, points: np.ndarray, kinds: Sequence[str], notes: list[str]) -> np.ndarray:
    """The indices that are left without the kinds of particle that lie far from their neighbours in the file."""
    by_kind = groups(kinds)
    if not 1 < len(by_kind) <= min(100, len(points) // 4):
        return np.arange(len(points))
    bonds = bond_lengths(points, False)
    nearest = np.minimum(np.append(bonds, np.inf), np.append(np.inf, bonds))
    spacing = np.array([np.median(nearest[members]) for members in by_kind])
    bonded = min((gap for gap, members in zip(spacing, by_kind, strict=True) if len(members) > 3), default=0)
    loose = [members for gap, members in zip(spacing, by_kind, strict=True) if gap > _JUMP * bonded > 0]
    if loose:
        held = listed(f"{len(members):,} of type {shown(kinds[members[0]])}" for members in loose)
        notes.append(f"Left out particles of {file} that lie too far apart to be part of a chain: {held}.")
    return np.delete(np.arange(len(points)), np.concatenate([np.empty(0, int), *loose]))


def jumps(points: np.ndarray) -> np.ndarray:
    """Where new chains start, if evenly bonded stretches are parted by far longer steps."""
    bonds = bond_lengths(points, False)
    if len(bonds) < 8 or (points[0] == points[-1]).all() or (usual := np.median(bonds)) == 0:
        return np.empty(0, int)
    long = bonds > _JUMP * usual
    starts = np.flatnonzero(long) + 1
    sizes = np.diff(starts, prepend=0, append=len(points))
    even = bonds[~long].max() < 1.5 * usual and bonds[~long].min() > 0.5 * usual
    # A smooth curve that merely lacks some points goes on in its direction.
    steps = np.diff(points, axis=0)
    onward = np.einsum("ij,ij->i", steps[1:], steps[:-1]) > 0.8 * bonds[1:] * bonds[:-1]
    smooth = (np.append(onward, True) & np.append(True, onward))[long].all()
    return starts if even and not smooth and (sizes >= 5).any() else np.empty(0, int)


def split_at_jumps(chains: list[Chain]) -> list[Chain]:
    """The same chains, parted where the file gives no bonds and the first frame jumps."""
    pieces = []
    for chain in chains:
        starts = jumps(chain.frames[0])
        if len(starts) == 0 or chain.closed is not None or len({*map(len, chain.frames)}) > 1:
            pieces.append(chain)
            continue
        parts = zip(*(np.split(points, starts) for points in chain.frames), strict=True)
        for number, frames in enumerate(parts, 1):
            name = f"{chain.name}.{number}" if len(chains) > 1 else str(number)
            pieces.append(chain._replace(name=name, frames=list(frames)))
    return pieces


@dataclass(frozen=True)
class Cell:
    """A box that repeats in some directions."""

    vectors: np.ndarray  # one edge a row
    periodic: np.ndarray  # for each edge

    def nearest(self, steps: np.ndarray) -> np.ndarray:
        """Each step, to the nearest image of its end."""
        if not abs(np.linalg.det(self.vectors)) > 1e-30:
            return steps
        return np.asarray(steps - (np.round(steps @ np.linalg.inv(self.vectors)) * self.periodic) @ self.vectors)

    def unwrap(self, points: np.ndarray) -> np.ndarray:
        """A chain in one piece. An edge only a few bonds long is a placeholder, and is not used."""
        steps = np.diff(points, axis=0)
        if len(steps) == 0:
            return points
        roomy = np.linalg.norm(self.vectors, axis=1) > _JUMP * np.quantile(np.linalg.norm(steps, axis=1), 0.25)
        shifts = np.cumsum(Cell(self.vectors, self.periodic & roomy).nearest(steps) - steps, axis=0)
        return np.asarray(points + np.vstack([np.zeros((1, 3)), shifts]))


def bonded_chain(
    name: str, frames: list[np.ndarray], closed: bool | None, source: str, cell: Cell | None = None
) -> Chain:
    """A chain whose closure comes from `source`. A ring that closes through a periodic wall is an open run."""
    if closed is None:
        return Chain(name, frames)
    ring = np.vstack([frames[0], frames[0][:1]])
    if closed and cell is not None and not np.allclose(cell.unwrap(ring)[-1], ring[-1]):
        return Chain(name, frames, False, "it closes only through the walls of its periodic box")
    return Chain(name, frames, closed, f"{source} {'join' if closed else 'do not join'} its ends")
