"""Where tasks run. This is the base, and the pool of threads in the caller's own process."""

import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from polysearch.model.errors import InputError
from polysearch.studies.tasks import Bench, Simulators

Task = Callable[..., Any]  # called with a Bench, then its arguments


class Pool:
    """Runs tasks on threads. The kernels release the GIL, so they run side by side."""

    chunk_seconds = 0.1
    patience: float | None = None  # how long a chunk may take at first, where it cannot be stopped from here

    def __init__(self, slots: int, executor: Executor | None = None) -> None:
        self.slots = slots  # how many tasks run at once
        self.bench = Bench(Simulators(2 * slots + 2))
        self._own_executor = executor is None
        self._executor = executor or ThreadPoolExecutor(slots, "polysearch")
        self._helper = ThreadPoolExecutor(1, "polysearch-files")
        self._tickets: dict[Future[Any], Any] = {}

    @property
    def solves_at_once(self) -> int:
        """One solve may take all of a machine's cores and memory."""
        return 1

    def submit(self, ticket: Any, task: Task, *arguments: Any) -> None:
        self._tickets[self._start(task, self.bench, *arguments)] = ticket

    def submit_here(self, ticket: Any, function: Callable[..., Any], *arguments: Any) -> None:
        """For work on this machine's files, which would keep the caller from answering Ctrl-C."""
        self._tickets[self._helper.submit(function, *arguments)] = ticket

    def _start(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        try:
            return self._executor.submit(function, *arguments)
        except RuntimeError as error:
            raise InputError(f"The workers take no more work ({error}). Start them again, or use fewer.") from None

    def _finished(self, timeout: float) -> list[tuple[Any, Future[Any]]]:
        if not self._tickets:
            time.sleep(timeout)
        wait(self._tickets, timeout, FIRST_COMPLETED)
        return [(self._tickets.pop(future), future) for future in list(self._tickets) if future.done()]

    def collect(self, timeout: float) -> list[tuple[Any, Any]]:
        """The tickets and the values of the tasks that have ended, after waiting at most so long for one."""
        return [(ticket, future.result()) for ticket, future in self._finished(timeout)]

    def close(self) -> None:
        """Stop all tasks, and wait for none."""
        self.bench.stop[0] = 1
        for future in self._tickets:
            future.cancel()
        self._helper.shutdown(wait=False)
        if self._own_executor:
            self._executor.shutdown(wait=False)
