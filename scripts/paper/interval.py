"""The paper's models on the unit interval, and the look of their figures."""

from collections.abc import Sequence
from typing import Any

import polysearch as ps
from polysearch.views.style import new_figure

RADIUS = 0.02
POTENTIALS = {"V = 0": None, "cos(4 pi x)": "cos(4*pi*x)", "the step": "where(x < 0.5, 2, 0)"}


def annihilation(potential: str | None, count: int = 1, record: Sequence[float] = ()) -> Any:
    """A + B -> 0 with 1, 10 or 50 of each, which sets the starts and the radius."""
    starts = {"A": (0.1, 0.4), "B": (0.6, 0.9)} if count == 10 else {"A": None, "B": None}
    return ps.Model(
        length=1,
        potential=potential,
        species=[ps.Species(name, diffusion=1, count=count, start=start) for name, start in starts.items()],
        reactions=[ps.Reaction("A + B -> 0", radius=0.001 if count == 50 else RADIUS)],
        record=record,
    )


def paper_mesh(fineness: int, count: int = 1) -> Any:
    """The pair mesh is the radius over `fineness`."""
    radius, ratio, threshold = (0.001, 200, 4) if count == 50 else (RADIUS, 8, 2)
    return ps.Mesh(ratio * radius / fineness, radius / fineness, threshold * radius, "wpe")


def panels(*labels: tuple[str, str, str]) -> tuple[Any, list[Any]]:
    """One panel for each (title, x label, y label)."""
    figure, axes = new_figure(len(labels))
    for panel, (title, x, y) in zip(axes, labels, strict=True):
        panel.set(xlabel=x, ylabel=y)
        panel.set_title(title, fontsize=10)
    return figure, axes


def listed(counts: Sequence[int]) -> str:
    return ", ".join(f"{count:,}" for count in counts)
