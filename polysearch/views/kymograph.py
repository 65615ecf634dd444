"""One run, with the protective domains that carried its molecules."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba

from polysearch.model.result import Result
from polysearch.views import style


def _images(shapes: np.ndarray, length: float) -> np.ndarray:
    """Shapes of (x, t) corners, with a copy a turn away of each that crosses the ring's seam."""
    turn = np.array([length, 0])
    x = shapes[:, :, 0]
    return np.concatenate([shapes, shapes[x.min(axis=1) < 0] + turn, shapes[x.max(axis=1) > length] - turn])


def _inside(x: np.ndarray, domains: np.ndarray, length: float) -> np.ndarray:
    """Positions on the same turn of the ring as their domains."""
    slack = 1e-9 * length
    return np.asarray(x + length * (x < domains["low"] - slack) - length * (x > domains["high"] + slack))


def kymograph(axes: Axes, results: Sequence[Result]) -> None:
    trace = results[0].trace
    assert trace is not None
    domains, length = trace.domains, trace.length
    times = np.concatenate([domains["start_time"], domains["end_time"], trace.reactions["time"]])
    last = times[np.isfinite(times)].max(initial=0) or 1.0
    many = len(domains) > 2000
    entries: list[tuple[Any, str]] = []
    for species, (name, colour) in enumerate(zip(trace.species, style.colours(len(trace.species)), strict=True)):
        own = domains[domains["species"] == species]
        if not len(own):
            continue
        begin, end = own["start_time"], np.minimum(own["end_time"], last)
        corners = np.transpose(
            [(own["low"], begin), (own["high"], begin), (own["high"], end), (own["low"], end)], (2, 0, 1)
        )
        for paired in (False, True):
            boxes = PolyCollection(
                list(_images(corners[own["paired"] == paired], length)),
                facecolors=to_rgba("0.3" if paired else colour, 0.14),
                edgecolors=to_rgba("0.3" if paired else colour, 0.4),
                linewidths=0 if many else 0.4,
                rasterized=many,
            )
            axes.add_collection(boxes)
        steps = [(_inside(own["start"], own, length), begin), (_inside(own["end"], own, length), end)]
        path = _images(np.transpose(steps, (2, 0, 1)), length)
        axes.add_collection(LineCollection(list(path), colors=colour, linewidths=0.9, rasterized=many))
        entries.append((axes.plot([], [], color=colour)[0], name))
    if domains["paired"].any():
        entries.append((axes.fill([], [], color="0.3", alpha=0.3, linewidth=0)[0], "pair domain"))
    if len(trace.reactions):
        look: dict[str, Any] = {"color": "black", "markersize": 7 if len(trace.reactions) < 50 else 3, "clip_on": False}
        entries.append((axes.plot(trace.reactions["place"], trace.reactions["time"], "*", **look)[0], "reaction"))
    axes.set(xlim=(0, length), ylim=(0, 1.04 * last))
    style.label(axes, "position (nm)", "time (s)" if trace.complete else "time (s), first part of the run")
    style.legend(axes, entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, columnspacing=1)
