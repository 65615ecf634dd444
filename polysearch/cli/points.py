"""The points of a sweep: every combination of the values that are varied."""

import itertools
import math
from dataclasses import replace
from typing import Any

from polysearch.cli import values
from polysearch.cli.grouping import flag
from polysearch.cli.options import MeshOptions, SearchOptions, given, names_of
from polysearch.model import limits
from polysearch.model.errors import InputError, suggestion
from polysearch.model.expression import RESERVED, Expression

_WORDS = ("knot", "polymer", "table", "spacing", "landscape", "motif", "start", "off_rate_law", "rates")


def _varied(options: SearchOptions, mesh: MeshOptions, vary: tuple[str, ...]) -> dict[str, list[str]]:
    constants = Expression(options.potential, "potential").names - RESERVED if options.potential else set()
    known = [*values.DIMENSIONS, *_WORDS]
    fixed = given(options) | given(mesh)
    for name in sorted(fixed.keys() & values.DIMENSIONS.keys() - {"frame"}):
        if isinstance(text := fixed[name], str) and ("," in text or ":" in text):
            raise InputError(f"{flag(name)} takes one value. For several, write --vary {name}={text}.")
    varied = {
        "knot": values.listed("--knot", options.knot),
        "polymer": list(options.polymer),
        "off_rate": values.numbers("off_rate", options.off_rate),
    }
    varied = {name: entries for name, entries in varied.items() if entries}
    for text in vary:
        name, entries = values.assignment("--vary", text, "NAME=A,B,C or NAME=FROM:TO:COUNT[:log]")
        name = name.lstrip("-").replace("-", "_")
        if name in RESERVED:
            raise InputError(f"'{name}' has a meaning of its own in a potential. Give the number another name.")
        if name not in known and name not in constants:
            hint = suggestion(name, [*sorted(constants), *known])
            raise InputError(f"--vary cannot vary '{name}': it is not in --potential, nor a part of the search. {hint}")
        if name in fixed:
            raise InputError(f"{flag(name)} and --vary {name} each set its value. Give one of them.")
        if name in varied:
            raise InputError(f"--vary names {name} twice. List all its values in one.")
        varied[name] = values.listed(name, [entries]) if name in _WORDS else values.numbers(name, [entries])
    for name in varied.keys() & _WORDS:
        if len(set(varied[name])) < len(varied[name]):
            raise InputError(f"The values of {name} hold one of them twice. Give each once.")
    return varied


def _changed(group: Any, point: dict[str, str]) -> Any:
    own = {name: point[name] for name in point.keys() & names_of(group)}
    return replace(
        group, **{name: (text,) if type(getattr(group, name)) is tuple else text for name, text in own.items()}
    )


def points(options: SearchOptions, mesh: MeshOptions, vary: tuple[str, ...]) -> list[tuple[SearchOptions, MeshOptions]]:
    """In the order knot, polymer, off-rate, then each --vary. The last changes fastest."""
    varied = _varied(options, mesh, vary)
    limits.at_most("points in the sweep", math.prod(map(len, varied.values())), limits.SWEEP_POINTS)
    constants = [name for name in varied if name not in (*values.DIMENSIONS, *_WORDS)]
    found = []
    for combination in itertools.product(*varied.values()):
        point = dict(zip(varied, combination, strict=True))
        assigned = (*options.constant, *(f"{name}={point[name]}" for name in constants))
        found.append((replace(_changed(options, point), constant=assigned), _changed(mesh, point)))
    return found
