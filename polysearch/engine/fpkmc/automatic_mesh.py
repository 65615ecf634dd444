"""Choosing the method and its mesh from the model."""

import math
from dataclasses import dataclass

import numpy as np

from polysearch.engine.fpkmc.state import EXACT, INTEGRATED, WPE
from polysearch.model.errors import InputError
from polysearch.model.mesh import Mesh
from polysearch.model.profiles import Constant
from polysearch.model.system import Population, System

_MOST_CELLS = 2**19
_FINEST_GIVEN = 1e-7  # of the length


@dataclass(frozen=True)
class Plan:
    method: int
    mesh: Mesh
    note: str
    grading: float = 0.0


def mobile(system: System) -> list[Population]:
    return [population for population in system.populations if population.diffusion != Constant(0.0)]


def _radii(system: System) -> list[float]:
    return [channel.radius for channel in system.channels if len(channel.reactants) == 2]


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


def _decay_length(system: System, population: Population) -> float:
    index = system.populations.index(population)
    rate = sum(channel.rate for channel in system.channels if channel.reactants == (index,))
    return math.sqrt(mean_diffusion(system, population) / rate) if rate else math.inf


def _at_most(system: System, width: float) -> float:
    """The largest length / 2^n that is not above this."""
    return system.length / 2 ** max(math.ceil(math.log2(system.length / width) - 1e-9), 2)


def _feature(system: System) -> float:
    """A width on which the landscapes change little, or on which they step."""
    width = math.inf
    for population in mobile(system):
        for profile, logarithmic in ((population.potential, False), (population.diffusion, True)):
            if isinstance(profile, Constant):
                continue
            values = profile.samples(system.length)
            variation = float(np.abs(np.diff(np.log(values) if logarithmic else values)).sum())
            width = min(width, system.length / max(10 * variation, 1) if len(profile.breaks) < 64 else math.inf)
            if len(profile.breaks) >= 64:
                width = min(width, system.length / max(2 * len(profile.breaks), variation))
    return width


def _widest_even_hop(system: System, population: Population, widest: float, limit: float) -> float:
    """Halve a hop until the landscape tilts it little, since a hop's time is exact only in its mean."""
    if isinstance(population.potential, Constant):
        return widest
    count = 2 ** min(
        max(math.ceil(math.log2(max(4 * len(population.potential.breaks), 64 * system.length / widest))), 12), 21
    )
    energy = population.potential((np.arange(count) + 0.5) * (system.length / count))
    resistance = np.exp(energy - energy.max())
    for halvings in range(4):
        hops = round(system.length / widest) << halvings
        if hops <= count:
            tilt = np.diff(np.log(resistance.reshape(hops, -1).sum(axis=1)))
            if np.sqrt(np.mean(tilt**2)) <= limit:
                break
    return widest / 2**halvings


def _integrated(system: System, given: Mesh) -> Plan:
    movers, radii = mobile(system), _radii(system)
    sliding = min((sliding_length(system, population) for population in movers), default=math.inf)
    decay = min((_decay_length(system, population) for population in movers), default=math.inf)
    molecules = max(sum(population.count for population in system.populations), 2)
    single = _at_most(system, max(min(system.length / 32, sliding, decay / 8), 8 * system.length / _MOST_CELLS))
    single = min((_widest_even_hop(system, population, single, 0.8) for population in movers), default=single)
    grading = 0.25
    scales = [single / 32, _feature(system), *(target.radius / 4 for target in system.targets)]
    if radii:
        scales.append(system.length / molecules / 64)
    pair = _at_most(system, max(min(scales), system.length / _MOST_CELLS))
    pair = min(pair, _at_most(system, given.pair or pair), _at_most(system, given.single or pair))
    if given.single is not None:
        grading = min(grading * _at_most(system, given.single) / single, 0.5)
        single = _at_most(system, given.single)
    single = max(single, pair)
    threshold = given.pair_threshold or max(radii, default=0.0) + 2 * single / grading
    note = (
        f"Mesh: integrated rates, with hops of {single:.3g} nm that shrink to {pair:.3g} nm near a partner or a target."
    )
    return Plan(INTEGRATED, Mesh(single, pair, threshold, "integrated"), note, grading)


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
