"""What `simulate` and `sweep` were asked to do, checked."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from polysearch.model import limits
from polysearch.model.errors import InputError, choice
from polysearch.model.mesh import Mesh
from polysearch.model.reactions import Model
from polysearch.model.search import Search
from polysearch.model.units import NUMBER, TIME, Quantity, quantity, whole_number

METHODS = ("fpkmc", "lattice", "deterministic")
_SEARCH_RUNS, _MODEL_RUNS = 100_000, 10_000


@dataclass(frozen=True)
class Options:
    """The options that can change a number. None stands for one that was not given."""

    runs: int | None = None
    precision: float | None = None
    seed: int | None = None
    method: str = "fpkmc"
    mesh: Mesh | None = None
    check_mesh: bool = False
    max_time: float | None = None
    keep_runs: bool = False
    trace: bool = False

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        """From values as users give them, such as "1e6", "0.5%" and "5ms"."""
        raw = cls(**given)
        choice("method", raw.method, METHODS)
        if not isinstance(raw.mesh, Mesh | None):
            raise InputError(f"mesh must be a Mesh, such as Mesh(single=10), not {raw.mesh!r}.")
        if raw.trace and raw.method != "fpkmc":
            raise InputError(f"The {raw.method} method has no protective domains to trace. Use --method fpkmc.")
        if raw.keep_runs and not raw.simulated:
            raise InputError("The deterministic method makes no runs to keep. Use --method fpkmc.")
        unlimited = raw.max_time is None or raw.max_time == math.inf
        return replace(
            raw,
            runs=None if raw.runs is None else whole_number("runs", raw.runs, 1, limits.RUNS),
            precision=None if raw.precision is None else _precision(raw.precision),
            seed=None if raw.seed is None else whole_number("The seed", raw.seed, 0),
            max_time=None if unlimited else quantity("The max time", given["max_time"], TIME),
            keep_runs=bool(raw.keep_runs),
        )

    @property
    def simulated(self) -> bool:
        return self.method != "deterministic"

    def most_runs(self, problem: Search | Model) -> int:
        if self.runs is not None:
            return self.runs
        return limits.RUNS if self.precision else _SEARCH_RUNS if isinstance(problem, Search) else _MODEL_RUNS

    def mesh_for(self, problem: Search | Model) -> Mesh:
        """The mesh that was given, with a model's own widths wherever it has none."""
        own = problem.mesh if isinstance(problem, Model) else Mesh()
        given = asdict(self.mesh) if self.mesh else {}
        return replace(own, **{name: value for name, value in given.items() if value is not None})

    def stream_settings(self, problem: Search | Model) -> dict[str, Any]:
        """By option name, what runs must share to be added to each other, besides their problem."""
        if not self.simulated:
            return {"method": self.method}
        mesh = mesh_parameters(self.mesh_for(problem))
        return {"method": self.method, "seed": self.seed, "max_time": self.max_time, **mesh}


def mesh_parameters(mesh: Mesh) -> dict[str, Any]:
    return {
        "rates": mesh.rates,
        "mesh_single": mesh.single,
        "mesh_pair": mesh.pair,
        "pair_threshold": mesh.pair_threshold,
    }


def _precision(given: Quantity) -> float:
    percent = isinstance(given, str) and given.strip().endswith("%")
    try:
        value = quantity("precision", str(given).strip()[:-1] if percent else given, NUMBER) / (100 if percent else 1)
    except InputError:
        raise InputError(f"The precision must be a share above 0, such as 0.5% or 0.005, not {given!r}.") from None
    if not percent and value >= 0.25:
        raise InputError(f"A precision of {given} would mean {100 * value:g}%. Write it with a % sign, as in {given}%.")
    if not 1e-6 <= value < 1:
        raise InputError(f"The precision must lie between 0.0001% and 100%, not {given}.")
    return value
