"""Tasks on their way to other processes. Tables and landscapes travel apart, and stay with the worker.

Only what this process pickled is ever unpickled, and only by workers that the user chose.
"""

import io
import os
import pickle
import threading
import uuid
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from polysearch.model.errors import InputError
from polysearch.model.profiles import Landscape
from polysearch.model.table import Table
from polysearch.studies.identity import engine_name
from polysearch.studies.tasks import Bench, Simulators

_KEPT_BYTES = 500_000_000
_NAMES: WeakKeyDictionary[Table | Landscape, str] = WeakKeyDictionary()


def pack(value: Any) -> tuple[bytes, dict[str, Table | Landscape]]:
    """The value's pickle, and by name the parcels that it leaves out."""
    parcels = {}

    class Packer(pickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            if not isinstance(part, Table | Landscape):
                return None
            name = _NAMES.setdefault(part, uuid.uuid4().hex)
            parcels[name] = part
            return name

    packed = io.BytesIO()
    Packer(packed, pickle.HIGHEST_PROTOCOL).dump(value)
    return packed.getvalue(), parcels


@dataclass(frozen=True)
class Missing:
    """A worker's answer to a task whose parcels it lacks."""

    worker: tuple[str, int]
    names: tuple[str, ...]


class _Shelf:
    """What a worker process keeps between tasks."""

    def __init__(self) -> None:
        self.name = uuid.uuid4().hex
        self.simulators = Simulators(8)
        self._parcels: OrderedDict[str, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def fetch(self, names: list[str], delivered: dict[str, bytes]) -> dict[str, Any]:
        with self._lock:
            for name, data in delivered.items():
                if name not in self._parcels:
                    self._parcels[name] = pickle.loads(data), len(data)
            found = {name: self._parcels[name][0] for name in names if name in self._parcels}
            for name in found:
                self._parcels.move_to_end(name)
            while len(self._parcels) > len(found) and sum(size for _, size in self._parcels.values()) > _KEPT_BYTES:
                self._parcels.popitem(last=False)
                self.simulators.clear()
            return found


_SHELF = _Shelf()


def perform(engine: str, packed: bytes, names: list[str], delivered: dict[str, bytes], attempt: str) -> Any:
    """On a worker: do a packed task. `attempt` is unique, so that no executor answers it from a cache."""
    if engine != engine_name():
        raise InputError(f"A worker has polysearch {engine_name()}, and this is {engine}. Install the same on all.")
    parcels = _SHELF.fetch(names, delivered)
    if lacking := tuple(name for name in names if name not in parcels):
        return Missing((_SHELF.name, os.getpid()), lacking)  # forked workers share the shelf's name

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, name: str) -> Any:
            return parcels[name]

    task, arguments = Unpacker(io.BytesIO(packed)).load()
    return task(Bench(_SHELF.simulators), *arguments)
