"""Proteins that seek each other, or fixed targets, on a polymer."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from polysearch.model import limits
from polysearch.model.errors import InputError, choice
from polysearch.model.expression import RESERVED
from polysearch.model.profiles import Constant, Landscape, PotentialLike, Profile, Sum, potential_profile
from polysearch.model.system import Channel, Population, System, Target
from polysearch.model.table import Table
from polysearch.model.units import ANYTHING, DIFFUSIVITY, LENGTH, RATE, Quantity, quantity, whole_number


class _Unchosen(int):
    """A default number of proteins. `replace(search, target=500)` must not turn the pair into two searchers."""


@dataclass(frozen=True, eq=False, init=False)
class Search:
    """Two proteins seek each other or, given a `target`, independent proteins seek one of the targets.

    Bare numbers are nm, s and kT; text may carry a unit. The energy is `potential` plus `landscape`, and `constants`
    gives values to names in the potential. `dataclasses.replace` makes a changed copy.
    """

    table: Table
    off_rate: float
    d1: float
    radius: float
    potential: PotentialLike
    landscape: Landscape | None
    constants: Mapping[str, float]
    target: tuple[float, ...]
    proteins: int
    recognition_rate: float | None
    start: str
    off_rate_law: str

    def __init__(
        self,
        table: Table,
        *,
        off_rate: Quantity = 20.0,
        d1: Quantity = 1e4,
        radius: Quantity = 20.0,
        potential: PotentialLike = None,
        landscape: Landscape | None = None,
        constants: Mapping[str, float] | None = None,
        target: Quantity | Iterable[Quantity] | None = None,
        proteins: int | None = None,
        recognition_rate: Quantity | None = None,
        start: str = "bound",
        off_rate_law: str = "constant",
    ) -> None:
        if not isinstance(table, Table):
            raise InputError("A search needs a table first: make one with tabulate(polymer) or Table.well_mixed(time).")
        if not isinstance(landscape, Landscape | None):
            raise InputError("landscape must be a Landscape: make one from two lists, or with read_landscape(path).")
        if not isinstance(constants, Mapping | None):
            raise InputError("constants maps names to their values, as in constants={'a': 1.5}.")
        places: Any = target.tolist() if isinstance(target, np.ndarray) else () if target is None else target
        given = places if isinstance(places, Iterable) and not isinstance(places, str | bytes) else [places]
        targets = tuple(dict.fromkeys(quantity("A target", place, LENGTH, "non-negative") for place in given))
        recognition = None if recognition_rate is None else quantity("The recognition rate", recognition_rate, RATE)
        count: int = _Unchosen(1 if targets else 2)
        if proteins is not None and not isinstance(proteins, _Unchosen):
            count = whole_number("The number of proteins", proteins, 1, limits.MOLECULES)
        vars(self).update(
            table=table,
            off_rate=quantity("The off-rate", off_rate, RATE, "non-negative"),
            d1=quantity("d1", d1, DIFFUSIVITY),
            radius=quantity("The radius", radius, LENGTH),
            potential=potential,
            landscape=landscape,
            constants={name: quantity(name, value, ANYTHING, "any") for name, value in (constants or {}).items()},
            target=targets,
            proteins=count,
            recognition_rate=recognition,
            start=choice("start", start, ("bound", "free")),
            off_rate_law=choice("off-rate law", off_rate_law, ("constant", "exp")),
        )
        self._check_energy()
        self._check_goal()

    def _check_energy(self) -> None:
        for name in RESERVED.intersection(self.constants):
            raise InputError(f"'{name}' has a meaning of its own in a potential. Give the constant another name.")
        for name in self.constants.keys() & self._settings.keys():
            raise InputError(f"'{name}' is the name of an option. Give the potential's constant another name.")
        energy = self._energy
        if self.off_rate_law == "exp" and np.abs(energy.samples(self.table.length)).max() > 100:
            raise InputError("With the exp law the energy must stay within 100 kT of 0. Shift or scale it.")

    def _check_goal(self) -> None:
        polymer = self.table.polymer
        limits.at_most("targets", len(self.target), limits.TARGETS)
        if not self.target and self.proteins != 2:
            raise InputError("Without a target, exactly two proteins seek each other. Give a target.")
        if not self.target and self.recognition_rate is not None:
            raise InputError("A recognition rate belongs to a fixed target. Give a target, or leave the rate out.")
        stretches = polymer._uncovered
        reached = np.zeros(len(stretches), dtype=bool)
        for place in self.target:
            if place > polymer.length * (1 + 1e-9):
                raise InputError(
                    f"The target at {place:g} nm lies past the chain's end, {polymer.length:g} nm. Move it."
                )
            images = place + polymer.length * np.array([[-1], [0], [1]] if polymer.closed else [[0]])
            near = ((stretches[:, 0] < images + self.radius) & (stretches[:, 1] > images - self.radius)).any(axis=0)
            if not near.any():
                raise InputError(
                    f"A roadblock hides the target at {place:g} nm and its whole radius. Move one of them."
                )
            reached |= near
        joined = polymer.closed and len(stretches) > 1 and stretches[0, 0] == 0 and stretches[-1, 1] == polymer.length
        if joined:
            reached[[0, -1]] = reached[[0, -1]].any()
        if self.off_rate == 0 and len(stretches) - joined > 1 and not reached.all():
            raise InputError(
                "At an off-rate of 0 a protein between two roadblocks is trapped, so the search may never end. "
                "Give an off-rate above 0."
            )

    @cached_property
    def _energy(self) -> Profile:
        polymer = self.table.polymer
        given = [part for part in (self.potential, self.landscape) if part is not None] or [0.0]
        parts = tuple(potential_profile(part, polymer.length, polymer.closed, self.constants) for part in given)
        return parts[0] if len(parts) == 1 else Sum(parts)

    @property
    def sliding_length(self) -> float:
        """sqrt(d1 / off_rate), in nm."""
        return math.sqrt(self.d1 / self.off_rate) if self.off_rate else math.inf

    @property
    def parameters(self) -> dict[str, Any]:
        """All that determines the search, by option name, as plain JSON values."""
        return {**self.constants, **self._settings}

    @property
    def _settings(self) -> dict[str, Any]:
        def named(part: PotentialLike) -> str | None:
            return part._label if isinstance(part, Landscape) else None if part is None else str(part)

        own = ("off_rate", "d1", "radius", "proteins", "recognition_rate", "start", "off_rate_law")
        return {
            **self.table.parameters,
            **{name: getattr(self, name) for name in own},
            "proteins": int(self.proteins),
            "potential": named(self.potential),
            "landscape": named(self.landscape),
            "target": list(self.target),
        }

    @cached_property
    def _system(self) -> System:
        polymer = self.table.polymer

        def population(name: str, count: int) -> Population:
            return Population(
                name,
                Constant(self.d1),
                self._energy,
                count,
                start=(0.0, polymer.length),
                starts_free=self.start == "free",
                off_rate=self.off_rate,
                off_rate_grows=self.off_rate_law == "exp",
            )

        end = "periodic" if polymer.closed else "reflecting"
        return System(
            polymer.length,
            (end, end),
            (population("protein", int(self.proteins)),) if self.target else (population("A", 1), population("B", 1)),
            channels=() if self.target else (Channel("A + B -> 0", (0, 1), (), radius=self.radius),),
            targets=tuple(Target(place, self.radius, self.recognition_rate or math.inf) for place in self.target),
            table=self.table,
            ends_at_first_reaction=True,
        )
