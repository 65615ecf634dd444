"""Built-in shapes."""

from collections.abc import Callable

import numpy as np

from polysearch.model.errors import choice

_SEGMENTS = 4000


def _winding(turns: int, lobes: int, waves: int) -> Callable[[np.ndarray], np.ndarray]:
    def curve(angle: np.ndarray) -> np.ndarray:
        radius = 2 + np.cos(lobes * angle)
        return np.column_stack([radius * np.cos(turns * angle), radius * np.sin(turns * angle), np.sin(waves * angle)])

    return curve


PAPER_CURVES = {"loop": _winding(1, 0, 0), "trefoil": _winding(2, 3, 3), "figure-eight": _winding(3, 2, 4)}


def built_in(name: str, length: float) -> tuple[np.ndarray, bool]:
    """Points at equal steps of the curve's parameter, to any scale, and whether the curve is closed."""
    curve = PAPER_CURVES[choice("knot", name, PAPER_CURVES)]
    return curve(np.linspace(0, 2 * np.pi, _SEGMENTS, endpoint=False)), True
