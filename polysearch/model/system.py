"""What a simulator is given: a search or a reaction model, checked and reduced to numbers and indices."""

import math
from dataclasses import dataclass

from polysearch.model.profiles import Profile
from polysearch.model.table import Table


@dataclass(frozen=True)
class Population:
    """The molecules of one species."""

    name: str
    diffusion: Profile  # above 0 everywhere, or Constant(0) for an immobile species
    potential: Profile
    count: int
    start: tuple[float, float]  # uniform on what is uncovered of this stretch, which may be a point
    starts_free: bool = False  # through the table's last row
    off_rate: float = 0.0
    off_rate_grows: bool = False  # the off-rate is multiplied by exp(V)


@dataclass(frozen=True)
class Channel:
    """One reaction. Channels of the same two reactants have the same radius, and compete by their reactivities."""

    name: str
    reactants: tuple[int, ...]  # 0 to 2 indices of populations
    products: tuple[int, ...]
    rate: float = 0.0  # per molecule; with no reactant, for the whole domain
    radius: float = 0.0
    reactivity: float = math.inf
    separation: float = 0.0  # of two products


@dataclass(frozen=True)
class Target:
    """A fixed place that takes any bound molecule within its radius. The rates of overlapping targets add up."""

    position: float
    radius: float
    rate: float = math.inf


@dataclass(frozen=True, eq=False)
class System:
    length: float
    boundary: tuple[str, str]  # each "reflecting" or "absorbing", or both "periodic"
    populations: tuple[Population, ...]
    channels: tuple[Channel, ...] = ()
    targets: tuple[Target, ...] = ()
    table: Table | None = None  # its polymer's roadblocks reflect
    ends_at_first_reaction: bool = False
    until: float = math.inf
    record: tuple[float, ...] = ()  # rising

    @property
    def periodic(self) -> bool:
        return self.boundary[0] == "periodic"

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The rows under which reactions are tallied: channels, then targets, then the left and the right end."""
        targets = (f"target at {target.position:g}" for target in self.targets)
        return (*(channel.name for channel in self.channels), *targets, "left end", "right end")
