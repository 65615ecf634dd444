"""The renewal equation of two proteins on one lattice.

Let them pass through each other. Whatever they do after their first contact is then a fresh start from where it
happened, so with q the discounted law of that place and K their Green's function, K q equals the Green's function of
the start on every state in contact. They are independent, so K is a frequency integral of one protein's, squared.
"""

from dataclasses import dataclass

import numpy as np

from polysearch.theory.deterministic.contact import Contact, landing_contact
from polysearch.theory.deterministic.pair_lattice import PairLattice

_CHUNK = 2**15  # matrix entries built at a time, to stay in the cache


@dataclass(frozen=True)
class Meeting:
    """Means up to the first contact, each discounted by exp(-discount t)."""

    reactions: np.ndarray  # on each unknown of the contact
    time: float
    both_bound: float
    bound: float  # summed over the two
    excursions: float
    by_landing: float


def _frequencies(discount: float, fastest: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The midpoint rule in asinh of the frequency, for 1/pi times an integral that falls off as its inverse square."""
    u = np.arange(step / 2, np.arcsinh(60 * (fastest + discount) / discount) + step, step)
    weights = discount / 2 * np.cosh(u) * step / np.pi
    weights[-1] /= -np.expm1(-step)  # the rest is a geometric series
    return discount / 2 * np.sinh(u), weights


def _add_products(matrix: np.ndarray, contact: Contact, first: np.ndarray, second: np.ndarray) -> None:
    """matrix[source, probe] += Re(first conj(second)), over both ways to match the proteins with a probe's factors."""
    step = max(8, _CHUNK // len(contact))
    for start in range(0, len(matrix), step):
        rows = slice(start, start + step)
        a, b = (np.ascontiguousarray(v[rows].T).view(float) for v in (first, second))
        products = contact.probes[0] @ a
        products *= contact.probes[1] @ b
        products += (contact.probes[1] @ a) * (contact.probes[0] @ b)
        matrix[rows] += (products[:, ::2] + products[:, 1::2]).T


def meet(lattice: PairLattice, contact: Contact, discount: float, step: float) -> Meeting:
    """`step` is that of the frequency integral."""
    count = len(contact)
    landing_hits = landing_contact(lattice).multiply(lattice.mass).tocsr()
    sources = [factor.copy() for factor in contact.sources]
    for factor in sources:
        factor.resize((count + 1, lattice.size + 1))  # the last source is the search's start
    green = np.zeros((count + 1, count))
    both_bound, by_landing = np.zeros((2, count + 1))

    def from_sources(values: np.ndarray) -> list[np.ndarray]:
        both = [(factor @ values.view(float)).view(values.dtype) for factor in sources]
        both[0][-1] = both[1][-1] = values[-1]
        return both

    for frequency, weight in zip(*_frequencies(discount, lattice.fastest_rate, step), strict=True):
        v, landings = lattice.green(discount / 2 + 1j * frequency)
        v *= np.sqrt(weight / 2)
        first, second = from_sources(v)
        _add_products(green, contact, first, second)
        both_bound += 2 * ((first @ lattice.mass) * (second @ lattice.mass).conj()).real
        exposed = from_sources(np.ascontiguousarray((landing_hits @ v.T).T))
        for rate, partner in zip(from_sources(landings), exposed[::-1], strict=True):
            by_landing += np.sqrt(2 * weight) * np.einsum("ij,ij->i", rate.view(float), partner.view(float))

    green[np.arange(count), np.arange(count)] += contact.own_resistance / 2
    reactions = _solve(green[:-1].T, green[-1])
    net = np.append(-reactions, 1)
    alone = lattice.green(discount)[0] @ np.column_stack([lattice.mass, lattice.leak])
    bound, excursions = net @ sum(from_sources(alone))
    return Meeting(reactions, net.sum() / discount, net @ both_bound, bound, excursions, net @ by_landing)


def _solve(matrix: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Scaled to a unit diagonal first: states on a barrier have Green's functions many powers of ten above the rest."""
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
    matrix *= scale
    matrix *= scale[:, None]
    return np.asarray(scale * np.linalg.solve(matrix, scale * known))
