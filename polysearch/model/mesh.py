"""How finely a simulation resolves space."""

from dataclasses import dataclass

from polysearch.model.errors import choice
from polysearch.model.units import LENGTH, quantity


@dataclass(frozen=True)
class Mesh:
    """Widths in nm. What is left as None is chosen from the model.

    `single` is the widest hop, `pair` the hop of two molecules close to contact, and `pair_threshold` the distance
    within which two molecules share a domain. The lattice method uses `pair`, or else `single`, as its spacing.
    """

    single: float | None = None
    pair: float | None = None
    pair_threshold: float | None = None
    rates: str = "integrated"  # or "wpe", the paper's

    def __post_init__(self) -> None:
        choice("rates", self.rates, ("integrated", "wpe"))
        for name in ("single", "pair", "pair_threshold"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, quantity(f"The mesh's {name}", getattr(self, name), LENGTH))
