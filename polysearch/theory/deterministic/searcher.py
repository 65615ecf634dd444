"""One protein and fixed targets, in the Laplace domain."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from polysearch.model.search import Search
from polysearch.theory.deterministic.flights import Cycle, Flights
from polysearch.theory.deterministic.ladder import end_nodes, solve_ladder
from polysearch.theory.deterministic.segments import INSIDE, LEFT, RIGHT, Segments, condense, extrapolated
from polysearch.theory.deterministic.terrain import (
    Cells,
    Terrain,
    is_uncovered,
    offset,
    ranks,
    uncovered_pieces,
    wrapped,
)

# A target that takes a protein at once is the limit of a fast rate. This one outruns any barrier that is allowed.
_AT_ONCE = 1e220
_BATCH = 2**17  # array elements worked on at a time, to stay in the cache

# Columns of `Searcher.transforms`. From FOUND on there is one for each target.
SURVIVING, BOUND, DEPARTING, LANDING_ON_TARGET, FOUND = range(5)


class Course:
    """The uncovered chain in pieces, each within one site and within reach of the same targets."""

    def __init__(self, search: Search, flights: Flights, *cuts: np.ndarray) -> None:
        polymer = search.table.polymer
        targets = wrapped(polymer, np.array(search.target))
        order = np.argsort(targets, kind="stable")
        places = targets[order]
        if polymer.closed:
            places, order = np.concatenate([places + turn * polymer.length for turn in (-1, 0, 1)]), np.tile(order, 3)
        reach = min(search.radius, polymer.length / 2) if polymer.closed else search.radius
        borders = (places[1:] + places[:-1]) / 2
        self.low, self.high = uncovered_pieces(
            polymer, flights.site_edges, places - reach, places + reach, places, borders, *cuts
        )
        self.width = self.high - self.low
        middle = self.low + self.width / 2
        self.site = flights.site_of(self.low)
        self.left, self.right, self.nodes = end_nodes(self.low, self.high, polymer.length, polymer.closed)

        first, last = np.searchsorted(places + reach, self.low, "right"), np.searchsorted(places - reach, self.high)
        self.at_once = (last > first) & (search.recognition_rate is None)
        self.nearest = order[np.searchsorted(borders, middle)]
        self.distance = np.abs(offset(polymer, targets[self.nearest], middle))
        if search.recognition_rate is None:
            piece = np.flatnonzero(self.at_once)
            target = self.nearest[piece]
        else:
            piece, rank = ranks(np.maximum(last - first, 0))
            target = order[first[piece] + rank]
        rates = np.full(len(piece), search.recognition_rate or _AT_ONCE)
        self.target_rates = sparse.csr_array((rates, (target, piece)), shape=(len(targets), len(middle)))
        self.recognition = np.bincount(piece, rates, len(middle))


class _Stays(NamedTuple):
    """[piece, s, site]: what follows one landing on a site, until the protein leaves or is recognised."""

    time: np.ndarray
    departures: np.ndarray


class Searcher:
    """The search of one protein, on the staircases of one level and the next, extrapolated."""

    def __init__(self, search: Search, terrain: Terrain, flights: Flights, level: int) -> None:
        self._search, self._terrain, self._flights, self._level = search, terrain, flights, level
        self.course = course = Course(search, flights)
        self._cells = self._staircases(course)
        pieces = np.arange(len(course.site))
        self._by_site = sparse.csr_array(
            (np.ones(len(pieces)), (course.site, pieces)), (len(flights.sites), len(pieces))
        )
        room = self._by_site @ course.width
        self._per_nm = 1 / room[course.site]  # the density of one landing on the piece's site
        self._bound_start = room / room.sum() * (search.start == "bound")
        self._on_target = self._by_site @ (course.width * course.at_once * self._per_nm)
        self.found_at_start = 1.0 if course.at_once.all() else float(self._on_target @ self._bound_start)
        self.found_at_start *= search.start == "bound"

    def _staircases(self, course: Course) -> list[Cells]:
        levels = [0] if self._terrain.is_staircase else [self._level, self._level + 1]
        return [self._terrain.cells(course.low, course.high, level) for level in levels]

    def _ladder(
        self, course: Course, staircases: list[Cells], s: np.ndarray
    ) -> tuple[Segments, np.ndarray, np.ndarray]:
        """The segments, and the links and the leaks [node, s] that they make."""
        decay = course.recognition[:, None] + s
        versions = [condense(cells, decay, self._search.d1) for cells in staircases]
        segments = versions[0] if len(versions) == 1 else extrapolated(*versions)
        link = np.zeros((course.nodes, len(s)), s.dtype)
        link[course.left] = segments.link
        return segments, link, _on_nodes(course, decay * segments.time[:INSIDE] + segments.departures[:INSIDE])

    def _stays(self, s: np.ndarray) -> _Stays:
        course = self.course
        segments, link, leak = self._ladder(course, self._cells, s)
        source = np.zeros((course.nodes, len(s), len(self._bound_start)), s.dtype)
        source[course.left, :, course.site] = segments.fed[LEFT] * self._per_nm[:, None]
        source[course.right, :, course.site] += segments.fed[RIGHT] * self._per_nm[:, None]
        v = solve_ladder(link[..., None], leak[..., None], source)
        at_left, at_right = v[course.left], v[course.right]

        def integral(parts: np.ndarray) -> np.ndarray:
            total = parts[LEFT, ..., None] * at_left + parts[RIGHT, ..., None] * at_right
            total[np.arange(len(total)), :, course.site] += parts[INSIDE] * self._per_nm[:, None]
            return np.asarray(total)

        return _Stays(integral(segments.time), integral(segments.departures))

    def _cycle(
        self, s: complex, time: np.ndarray, departures: np.ndarray, landing: np.ndarray, away: np.ndarray
    ) -> tuple[Cycle, np.ndarray]:
        """The cycle at one s, and the chance [landing site, site] of leaving."""
        leaving = (self._by_site @ departures).T
        loss = (self.course.recognition + s) @ time + s * (leaving @ away[:-1])
        return Cycle(leaving @ landing[:-1], loss), leaving

    def transforms(self, s: np.ndarray) -> np.ndarray:
        """[s, column]: the chances to be surviving and bound, and the rates of each event after time 0, transformed."""
        size = max(len(self._cells[-1].low) * 4, self.course.nodes * len(self._bound_start))
        batches = np.array_split(s, min(len(s), len(s) * size // _BATCH + 1))
        return np.concatenate([self._batch(batch) for batch in batches])

    def _batch(self, s: np.ndarray) -> np.ndarray:
        course, free = self.course, self._search.start == "free"
        stays = self._stays(s)
        landing, away = self._flights.transforms(s)
        at_start = np.bincount(course.nearest, course.width * course.at_once, len(self._search.target))
        at_start *= (not free) / course.width.sum()
        rows = []
        for i in range(len(s)):
            cycle, leaving = self._cycle(s[i], stays.time[:, i], stays.departures[:, i], landing[i], away[i])
            landings = cycle.landings(landing[i, -1] if free else self._bound_start)
            time, departures = stays.time[:, i] @ landings, landings @ leaving
            surviving = time.sum() + departures @ away[i, :-1] + free * away[i, -1]
            on_target = (landings - self._bound_start) @ self._on_target
            rows.append([surviving, time.sum(), departures.sum(), on_target, *(course.target_rates @ time - at_start)])
        return np.array(rows)

    def mean_time_from(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The uncovered ones of these positions, the mean time from each, and the mean time from a free start."""
        zero = np.zeros(1)
        time, departures = (part[:, 0] for part in self._stays(zero))
        landing, away = (part[0] for part in self._flights.transforms(zero))
        cycle, leaving = self._cycle(0.0, time, departures, landing, away)
        after_leaving = away + landing @ cycle.totals(time.sum(axis=0) + leaving @ away[:-1])

        positions = positions[is_uncovered(self._search.table.polymer, positions)]
        course = Course(self._search, self._flights, positions)
        segments, link, leak = self._ladder(course, self._staircases(course), zero)
        gain = segments.time[:INSIDE] + segments.departures[:INSIDE] * after_leaving[course.site, None]
        piece = np.searchsorted(course.low, positions)
        times = solve_ladder(link, leak, _on_nodes(course, gain))[course.left[piece], 0]
        return positions, np.where(course.at_once[piece], 0.0, times), float(after_leaving[-1])


def _on_nodes(course: Course, ends: np.ndarray) -> np.ndarray:
    """The sum, at each node, of what the pieces on its two sides put at their LEFT and RIGHT ends."""
    total = np.zeros((course.nodes, *ends.shape[2:]), ends.dtype)
    total[course.left] = ends[LEFT]
    total[course.right] += ends[RIGHT]
    return total
