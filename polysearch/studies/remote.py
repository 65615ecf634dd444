"""Tasks in other processes: any `concurrent.futures` executor, or a Dask cluster."""

import logging
import pickle
import threading
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from polysearch.model.errors import InputError
from polysearch.studies.identity import engine_name
from polysearch.studies.parcels import Missing, pack, perform
from polysearch.studies.pool import Pool, Task

_ATTEMPTS = 4  # of a task whose worker dies
_CONNECT_SECONDS = 10


@dataclass(eq=False)
class _Errand:
    ticket: Any
    packed: bytes
    parcels: dict[str, Any]
    failures: int = 0
    delivers: Missing | None = None  # the request that this attempt answers
    waiting: list["_Errand"] = field(default_factory=list)  # others that the same worker turned down


class RemotePool(Pool):
    """A task is first sent without its table. A worker that lacks the table says so, and is then sent it."""

    chunk_seconds = 0.5
    patience = 5.0

    def __init__(self, slots: int, executor: Executor) -> None:
        super().__init__(slots, executor)
        self._deliveries: dict[Missing, _Errand] = {}

    @property
    def solves_at_once(self) -> int:
        return max(self.slots, 1)

    def submit(self, ticket: Any, task: Task, *arguments: Any) -> None:
        self._send(_Errand(ticket, *pack((task, arguments))))

    def _send(self, errand: _Errand, request: Missing | None = None) -> None:
        errand.delivers = request
        delivered = {}
        if request:
            self._deliveries[request] = errand
            delivered = {name: pickle.dumps(errand.parcels[name], pickle.HIGHEST_PROTOCOL) for name in request.names}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            arguments = (engine_name(), errand.packed, list(errand.parcels), delivered, uuid.uuid4().hex)
            self._tickets[self._start(perform, *arguments)] = errand

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        ended = []
        for errand, future in self._finished(timeout):
            if not isinstance(errand, _Errand):  # it ran here
                ended.append((errand, future.result()))
                continue
            if errand.delivers:
                del self._deliveries[errand.delivers]
            while errand.waiting:
                self._send(errand.waiting.pop())
            value = self._value(errand, future)
            if value is None:
                self._send(errand)
            elif not isinstance(value, Missing):
                ended.append((errand.ticket, value))
            elif value in self._deliveries:
                self._deliveries[value].waiting.append(errand)
            else:
                self._send(errand, value)
        return ended

    def _value(self, errand: _Errand, future: Future[Any]) -> Any:
        """None if the task should be tried again."""
        try:
            return future.result()
        except (InputError, MemoryError):
            raise
        except (Exception, CancelledError) as error:
            errand.failures += 1
            if errand.failures < _ATTEMPTS:
                return None
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:300].rstrip(".: ")
            raise InputError(
                f"The workers failed at one task {_ATTEMPTS} times ({cause}). Check that they are running, and that "
                f"they have polysearch {engine_name()} and enough memory."
            ) from error


class DaskPool(RemotePool):
    """Follows the cluster's size, as workers come and go. Dask itself runs a dead worker's tasks again."""

    def __init__(self, client: Any, slots: int | None) -> None:
        super().__init__(slots or sum(client.nthreads().values()), client.get_executor(pure=False))
        self._client = client
        self._closed = threading.Event()
        if slots is None:
            threading.Thread(target=self._count_threads, daemon=True).start()

    def _count_threads(self) -> None:
        while not self._closed.wait(1.0):
            with suppress(Exception):  # `collect` reports a lost scheduler
                self.slots = sum(self._client.nthreads().values())

    def _start(self, function: Any, *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(function, *arguments)
        except Exception as error:
            raise _lost() from error

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        if self._client.status == "closed":
            raise _lost()
        return super().collect(timeout)

    def close(self) -> None:
        self._closed.set()
        if self._client.status != "running":  # there is nobody to ask to cancel them
            self._tickets.clear()
        super().close()


def _lost() -> InputError:
    return InputError("The connection to the Dask scheduler was lost. Start the cluster again.")


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A Dask client of our own, which leaves the user's default client alone."""
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"The scheduler must be an address such as tcp://node:8786, not {address!r}.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
    # Dask logs each lost connection and cancelled task with a traceback, and we report those plainly.
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        try:
            client = Client(address.strip(), timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cause = " ".join(str(error).split())[:200].rstrip(".")
            raise InputError(
                f"No Dask scheduler answers at {address} ({cause}). Start one, or give its address as tcp://HOST:PORT."
            ) from None
        try:
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=0.5)
    finally:
        log.setLevel(level)
