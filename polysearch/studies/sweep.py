"""`sweep`: many points in one study."""

import inspect
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

from polysearch.model import limits
from polysearch.model.errors import InputError, choice, suggestion
from polysearch.model.expression import Expression
from polysearch.model.frames import Frames
from polysearch.model.mesh import Mesh
from polysearch.model.polymer import Polymer
from polysearch.model.result import Result
from polysearch.model.search import Search
from polysearch.studies.pending import pending_table
from polysearch.studies.point import Problem, members
from polysearch.studies.simulate import simulate
from polysearch.studies.study import run_study
from polysearch.studies.tabulate import plan_table


def sweep(
    problems: Problem | Iterable[Problem | tuple[Problem, Mesh]],
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    **options: Any,
) -> list[Result]:
    """One result for each problem, and for each combination of the values in `vary`; its last name changes fastest.

    `vary` may name any argument of a Search or a Model, or a constant of a search's potential. As a "table", a Polymer
    stands for its default table, which is solved when and where it is needed. The options are those of `simulate`.
    A pair (problem, mesh) has a mesh of its own. A point's numbers do not depend on the other points.
    """
    for name in options:
        choice("option", name, list(inspect.signature(simulate).parameters)[1:])
    given = _listed("points in the sweep", problems if isinstance(problems, Iterable) else [problems])
    pairs = [one if isinstance(one, tuple) and len(one) == 2 else (one, None) for one in given]
    if not pairs or not all(isinstance(problem, Problem) and isinstance(mesh, Mesh | None) for problem, mesh in pairs):
        raise InputError("sweep takes a Search, a Model or Frames, or a list of them.")
    if not isinstance(vary, Mapping | None):
        raise InputError("vary maps names to their values, as in vary={'off_rate': [2, 20]}.")
    values = {name: _values(name, listed) for name, listed in (vary or {}).items()}
    count = len(given) * math.prod(map(len, values.values()))
    limits.at_most("points in the sweep", count, limits.SWEEP_POINTS)
    combinations = [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*values.values())]
    points = [(_changed(problem, changes), mesh) for problem, mesh in pairs for changes in combinations]
    return run_study(points, "sweep", **options)


def _listed(what: str, values: Iterable[Any]) -> list[Any]:
    """Refuses an endless iterable too."""
    listed = list(itertools.islice(values, limits.SWEEP_POINTS + 1))
    limits.at_most(what, len(values) if hasattr(values, "__len__") else len(listed), limits.SWEEP_POINTS)  # type: ignore[arg-type]
    return listed


def _values(name: str, given: Any) -> list[Any]:
    values = _listed(f"values of {name}", given) if isinstance(given, Iterable) and not isinstance(given, str) else []
    if not values:
        raise InputError(f"To vary {name}, give a list of its values, not {given!r}.")
    return [pending_table(plan_table(v)) if name == "table" and isinstance(v, Polymer) else v for v in values]


def _changed(problem: Problem, changes: dict[str, Any]) -> Problem:
    if not changes:
        return problem
    if isinstance(problem, Frames):
        return Frames([_changed(search, changes) for search in members(problem)], problem.numbers)  # type: ignore[misc]
    arguments = [field.name for field in fields(problem)]
    constants = problem.constants if isinstance(problem, Search) else {}
    for name in changes:
        if name not in arguments and name not in constants:
            raise InputError(f"Cannot vary {name!r}. {suggestion(name, [*arguments, *constants])}")
    direct = {name: value for name, value in changes.items() if name in arguments}
    if isinstance(problem, Search):
        varied = {name: value for name, value in changes.items() if name not in arguments}
        potential = direct.get("potential", problem.potential)
        used = Expression(potential).names if varied and isinstance(potential, str) else set()
        for name in varied.keys() - used if "potential" not in direct else ():
            raise InputError(f"Varying {name!r} would change nothing, since the potential does not use it.")
        direct["constants"] = {**direct.get("constants", constants), **varied}
    return replace(problem, **direct)
