"""Choosing the method and its mesh from the model."""

import math
from dataclasses import dataclass

import numpy as np

from polysearch.engine.fpkmc.state import EXACT, INTEGRATED, WPE
from polysearch.model.errors import InputError
from polysearch.model.mesh import Mesh
from polysearch.model.profiles import Constant
from polysearch.model.system import Population, System

# These bounds keep the bias of a mean time near 0.2%; scripts/verification/references.py measures it.
_GRADING = 0.35  # the widest hop, as a fraction of the gap to a partner
_TILT = 1.0  # kT across a hop, root mean square
_MOST_HALVINGS = 2  # a rough landscape tilts every hop, and is averaged well by a wide one
_MANY_STEPS = 64

_MOST_CELLS = 2**19
_MOST_LEVELS = 14  # a hop is stored in 16 bits
_FINEST_GIVEN = 1e-7  # of the length


@dataclass(frozen=True)
class Plan:
    method: int
    mesh: Mesh
    note: str
    grading: float = 0.0
    singles: tuple[float, ...] = ()  # the widest hop of each species


def mobile(system: System) -> list[Population]:
    return [population for population in system.populations if population.diffusion != Constant(0.0)]


def _radii(system: System) -> list[float]:
    return [channel.radius for channel in system.channels if len(channel.reactants) == 2]


def _reflects(system: System) -> bool:
    return any(channel.reactivity < math.inf for channel in system.channels)


def _is_flat(system: System) -> bool:
    """Whether molecules are free Brownian motions that react on contact."""
    profiles = [profile for population in mobile(system) for profile in (population.potential, population.diffusion)]
    rates = [channel.reactivity for channel in system.channels] + [target.rate for target in system.targets]
    return all(isinstance(profile, Constant) for profile in profiles) and all(map(math.isinf, rates))


def sliding_length(system: System, population: Population) -> float:
    """sqrt(D / off-rate), at the off-rate of a molecule in equilibrium."""
    off_rate = population.off_rate
    if off_rate and population.off_rate_grows:
        off_rate /= float(np.exp(-population.potential.samples(system.length)).mean())
    return math.sqrt(mean_diffusion(system, population) / off_rate) if off_rate else math.inf


def mean_diffusion(system: System, population: Population) -> float:
    profile = population.diffusion
    return profile.value if isinstance(profile, Constant) else float(profile.samples(system.length).mean())


def least_diffusion(system: System, population: Population) -> float:
    profile = population.diffusion
    return profile.value if isinstance(profile, Constant) else float(profile.samples(system.length).min())


def _decay_length(system: System, population: Population) -> float:
    index = system.populations.index(population)
    rate = sum(channel.rate for channel in system.channels if channel.reactants == (index,))
    return math.sqrt(least_diffusion(system, population) / rate) if rate else math.inf


def _at_most(system: System, width: float) -> float:
    """The largest length / 2^n that is not above this."""
    return system.length / 2 ** max(math.ceil(math.log2(system.length / width) - 1e-9), 2)


def _resolving_width(system: System, population: Population) -> float:
    """A cell on which V and D change little or, in a table of many steps, which is narrower than a step."""
    energy, diffusion = (profile.samples(system.length) for profile in (population.potential, population.diffusion))
    variation = float(np.abs(np.diff(energy)).sum() + np.abs(np.diff(np.log(diffusion))).sum())
    steps = len(population.potential.breaks) + len(population.diffusion.breaks)
    if steps >= _MANY_STEPS:
        return system.length / max(2 * steps, variation)
    if _reflects(system) and variation:  # such a contact errs in first order at a step
        return system.length / max(30 * variation, 1024)
    return system.length / max(10 * variation, 1)


def last_hop(system: System, population: Population) -> float:
    """The widest hop just before a molecule's place is recorded, or it decays. A hop blurs a step of V by its width."""
    if population not in mobile(system) or not (system.record or _decay_length(system, population) < math.inf):
        return math.inf
    return min(
        system.length / (16384 if len(population.potential.breaks) else 512), _resolving_width(system, population)
    )


def _width_for_fixed_places(system: System, population: Population) -> float:
    """A molecule takes the rates of the nearest node. That averages out, unless it starts or reacts at one place."""
    length, (low, high) = system.length, population.start
    width = math.inf
    if population.count and high - low < length / 50:
        ends = [end for end, kind in zip((0, length), system.boundary, strict=True) if kind == "absorbing"]
        width = min([length / 4096, *(abs((low + high) / 2 - end) / 256 or math.inf for end in ends)])
    index = system.populations.index(population)
    for channel in system.channels:
        if len(channel.reactants) == 2 and index in channel.reactants:
            site = system.populations[sum(channel.reactants) - index]
            if site not in mobile(system) and site.start[1] - site.start[0] < length / 50:
                rims = np.mean(site.start) + channel.radius * np.array([[-1], [1]])
                near = rims + np.linspace(-1, 1, 33) * (length / 512 + site.start[1] - site.start[0])
                near = near % length if system.periodic else near.clip(0, length)
                excess = math.expm1(np.ptp(population.potential(near), axis=1).max()) + 1e-30  # of a well at the rim
                width = min(width, length * (2e-3 / excess if channel.reactivity < math.inf else 3e-3 / excess**0.5))
    return width


def _widest_even_hop(system: System, population: Population, widest: float) -> float:
    """Halve a hop while the landscape tilts it much, since its time is exact only in the mean."""
    hops = round(system.length / widest)
    wanted = max(4 * len(population.potential.breaks), 64 * hops)
    count = 2 ** min(math.ceil(math.log2(wanted)), 21)
    energy = population.potential((np.arange(count) + 0.5) * (system.length / count))
    resistance = np.exp(energy - energy.max())
    for halvings in range(_MOST_HALVINGS):
        tilt = np.diff(np.log(resistance.reshape(hops << halvings, -1).sum(axis=1)))
        if np.sqrt(np.mean(tilt**2)) <= _TILT:
            return widest / 2**halvings
    return widest / 2**_MOST_HALVINGS


def _widest_hop(system: System, population: Population) -> float:
    slides = 0.75 if system.targets else 1.5
    widest = min(
        system.length / 32,
        slides * sliding_length(system, population),
        max(_decay_length(system, population) / 8, system.length / 2048),
    )
    if system.targets and population.count > 1:  # the first of several arrivals depends on more than mean times
        widest /= 2
    return _widest_even_hop(system, population, _at_most(system, max(widest, 8 * system.length / _MOST_CELLS)))


def _racers(system: System) -> int:
    """How many molecules race to react. The more, the more the first few hops of each matter."""
    return max(sum(population.count for population in system.populations) * bool(_radii(system) or system.targets), 2)


def _narrowest_hop(system: System, single: float) -> float:
    # Fine cells at an absorbing contact cost a few hops in all; at a reflecting one, a few at every visit.
    refinement = 8 if _reflects(system) else 16
    narrowest = [single / refinement, *(target.radius / 4 for target in system.targets)]
    for population in mobile(system):
        narrowest += [_resolving_width(system, population), _width_for_fixed_places(system, population)]
        narrowest.append(last_hop(system, population))
    narrowest.append(system.length / (4 * refinement * _racers(system)))
    return min(narrowest)


def _integrated(system: System, given: Mesh) -> Plan:
    automatic = {population: _widest_hop(system, population) for population in mobile(system)}
    widest = max(automatic.values(), default=system.length / 32)
    # A given width scales every hop, so that halving it tests them all.
    scale = 1.0 if given.single is None else _at_most(system, given.single) / widest
    singles = [scale * automatic.get(population, widest) for population in system.populations]
    finest = _narrowest_hop(system, widest)
    pair = min(_at_most(system, min(max(finest, system.length / _MOST_CELLS), given.pair or math.inf)), *singles)
    singles = [min(single, pair * 2**_MOST_LEVELS) for single in singles]
    # A search ends with the first of many, which tests the earliest arrivals hardest.
    crowding = min(1 + math.log10(_racers(system) / 2) * (1.0 if system.targets else 0.3), 3)
    single, grading = max(singles), min(scale * _GRADING / crowding, 0.5)
    threshold = given.pair_threshold or max(_radii(system), default=0.0) + 2 * single / grading
    note = (
        f"Mesh: integrated rates, with hops of {single:.3g} nm that shrink to {pair:.3g} nm near a partner or target."
    )
    if finest < system.length / _MOST_CELLS:
        note += " The model has detail below the finest mesh: use --check-mesh."
    return Plan(INTEGRATED, Mesh(single, pair, threshold, "integrated"), note, grading, tuple(singles))


def _wpe(system: System, given: Mesh) -> Plan:
    radii = _radii(system) or [target.radius for target in system.targets] or [system.length / 50]
    single = given.single or system.length / 100
    pair = given.pair or min(min(radii) / 4, single)
    threshold = given.pair_threshold or max(4 * max(radii), max(radii) + 4 * pair)
    note = (
        f"Mesh: the paper's rates, with single {single:.3g}, pair {pair:.3g} and pair threshold {threshold:.3g} nm. "
        "These rates miss whatever V does between mesh points."
    )
    return Plan(WPE, Mesh(single, pair, threshold, "wpe"), note)


def choose_mesh(system: System, given: Mesh) -> Plan:
    for name, width in (("single", given.single), ("pair", given.pair)):
        if width is not None and width < _FINEST_GIVEN * system.length:
            raise InputError(
                f"The {name} mesh of {width:g} nm is under {_FINEST_GIVEN:g} of the length, and a run would not end. "
                "Give a wider one, or none."
            )
    if given.pair_threshold is not None and given.pair_threshold <= max(_radii(system), default=0.0):
        raise InputError(
            f"The pair threshold, {given.pair_threshold:g} nm, must exceed the radius, {max(_radii(system)):g} nm. "
            "Give a larger one, or none."
        )
    if given.rates == "wpe":
        return _wpe(system, given)
    if _is_flat(system) and given.single is None and given.pair is None:
        return Plan(EXACT, given, "Mesh: none. V is flat, so every domain is crossed by an exact draw.")
    return _integrated(system, given)
