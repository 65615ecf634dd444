"""A study from start to end: check it, open its file and its workers, run it, and stop it cleanly."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from polysearch.files.atomic import PathLike
from polysearch.model import limits
from polysearch.model.errors import InputError
from polysearch.model.mesh import Mesh
from polysearch.model.result import Result
from polysearch.model.tally import REACTION, RUN
from polysearch.model.units import Quantity, whole_number
from polysearch.studies.interrupts import Interrupted, held_signals
from polysearch.studies.job import Job
from polysearch.studies.listener import FractionListener, Listener
from polysearch.studies.options import Options
from polysearch.studies.pace import Pace
from polysearch.studies.point import Point, Problem
from polysearch.studies.pool import Pool
from polysearch.studies.runner import Runner

if TYPE_CHECKING:
    from polysearch.studies.store import Store

_POLL_SECONDS = 0.05
_MOST_WORKERS = 10_000
_COPIES_OF_KEPT_RUNS = 3  # in chunks, joined, and in the file's image


def run_study(
    problems: Sequence[tuple[Problem, Mesh | None]],
    kind: str,
    *,
    workers: Quantity | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    force: bool = False,
    progress: Listener | Callable[[float], None] | None = None,
    **numerics: Any,
) -> list[Result]:
    """One result for each problem, whose own mesh replaces the option. `kind` is the file's: "result" or "sweep"."""
    options, listener = Options.checked(**numerics), _listener(progress)
    slots = None if workers is None else whole_number("workers", workers, 1, _MOST_WORKERS)
    if resume and out is None:
        raise InputError("To resume a study, name its file with --out (out=).")
    if executor is not None and scheduler is not None:
        raise InputError("Give an executor or a scheduler, not both.")
    with ExitStack() as stack:
        store = None
        if out is not None:
            from polysearch.studies.store import open_store

            store = stack.enter_context(open_store(out, kind, resume, force))
            options = store.inherited(options)
        if options.seed is None and options.simulated:
            options = replace(options, seed=int.from_bytes(os.urandom(4)))
        jobs: dict[str, Job] = {}
        points = [Point(problem, replace(options, mesh=mesh or options.mesh), jobs) for problem, mesh in problems]
        _note_unused(options, listener)
        if store:
            store.attach(points, jobs, listener)
        _check_room_to_keep(jobs)
        pool = stack.enter_context(_open_pool(slots, executor, scheduler))
        with held_signals() as signals, _saving_on_failure(store):
            with closing(pool):
                _run(jobs, pool, store, listener, signals)
            if not signals:
                results = [point.result_with_kept_runs() for point in points]
                if store:
                    store.save_final(results)
            if signals:
                raise Interrupted(number=signals[0])
    listener.status(1.0, 0.0, "Done")
    return results


def _run(jobs: dict[str, Job], pool: Pool, store: "Store | None", listener: Listener, signals: list[int]) -> None:
    runner = Runner(jobs.values(), pool, listener)
    pace = Pace(runner, len(jobs), listener)
    memory_checked = time.monotonic()
    while runner.jobs_left and not signals:
        try:
            runner.step(_POLL_SECONDS)
        except (InputError, KeyboardInterrupt):
            if not signals:  # Ctrl-C in a terminal also ends the workers that are our children
                raise
        pace.report()
        if store and runner.jobs_left and not signals:
            store.save_if_due()
        if time.monotonic() > memory_checked + 1:
            memory_checked = time.monotonic()
            _check_room_to_keep(jobs)


@contextmanager
def _saving_on_failure(store: "Store | None") -> Iterator[None]:
    """Whatever stops a study, save its runs and say how to go on."""

    def advice(interrupted: bool) -> str:
        if store is None:
            return "Nothing was saved: with --out FILE (out=), a study can be resumed." if interrupted else ""
        # Input that is refused in the first second leaves no file in the way of the corrected command.
        if interrupted or store.holds_progress:
            with suppress(InputError):
                store.save_progress()
        if store.holds_progress:
            return f"Progress is saved in {store.path}: run the same command with --resume (resume=True) to go on."
        return "There was nothing to save yet, so --resume (resume=True) will start afresh." if interrupted else ""

    try:
        yield
    except KeyboardInterrupt as error:
        raise Interrupted(f"Interrupted. {advice(True)}", getattr(error, "signal", 2)) from None
    except MemoryError:
        raise InputError(f"The study ran out of memory. Use fewer workers. {advice(False)}".strip()) from None
    except InputError as error:
        raise InputError(f"{error} {advice(False)}".strip()) from error.__cause__
    except BaseException:
        advice(False)
        raise


@contextmanager
def _open_pool(slots: int | None, executor: Any, scheduler: str | None) -> Iterator[Pool]:
    size = slots or getattr(executor, "_max_workers", None) or limits.cores()
    if scheduler is None and (executor is None or isinstance(executor, ThreadPoolExecutor)):
        yield Pool(size, executor)
        return
    from polysearch.studies import remote

    if scheduler is not None:
        with remote.connect(scheduler) as client:
            yield remote.DaskPool(client, slots)
    elif hasattr(client := getattr(executor, "_client", executor), "nthreads"):  # a Dask client, or its executor
        yield remote.DaskPool(client, slots)
    elif hasattr(executor, "submit"):
        yield remote.RemotePool(size, executor)
    else:
        raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")


def _listener(progress: Any) -> Listener:
    if isinstance(progress, Listener | None):
        return progress or Listener()
    if not callable(progress):
        raise InputError(f"progress must be a function that takes the fraction done, not {progress!r}.")
    return FractionListener(progress)


def _note_unused(options: Options, listener: Listener) -> None:
    if not options.simulated and (options.max_time or options.check_mesh):
        listener.warn(
            "The deterministic method cuts no runs and refines its own mesh: --max-time and --check-mesh do nothing."
        )


def _check_room_to_keep(jobs: dict[str, Job]) -> None:
    """Judge by the rows so far, or else by the fewest that a run can have."""
    held = final = 0.0
    for job in jobs.values():
        if job.keep:
            size = sum(kept.runs.nbytes + kept.reactions.nbytes + kept.positions.nbytes for kept in job.kept)
            held += size
            final += job.expected_runs * (size / job.runs if job.runs else RUN.itemsize + REACTION.itemsize)
    if final:
        fix = "Use fewer runs, or do not keep them."
        limits.require_memory("Keeping every run", _COPIES_OF_KEPT_RUNS * final - held, fix)
