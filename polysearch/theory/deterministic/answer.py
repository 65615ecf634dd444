"""What both solvers return, and how both refuse."""

from dataclasses import dataclass, field
from typing import Any

from polysearch.model import limits
from polysearch.model.errors import InputError


class OutOfReach(InputError):
    """A sound search that is too large or too stiff for the deterministic solver. Its argument is the reason."""

    @property
    def reason(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        return f"The deterministic solver cannot do this search: {self.reason}. Use --method fpkmc."


def require_memory(size: float) -> None:
    if size > limits.memory_available():
        raise OutOfReach(f"it needs about {limits.gigabytes(size)} of memory, which is more than is free")


@dataclass(frozen=True)
class Answer:
    mean_time: float
    error: float
    details: dict[str, Any] = field(default_factory=dict)  # further fields of a Result
