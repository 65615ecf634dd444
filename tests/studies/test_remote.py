import multiprocessing
import os
import pickle
import signal
import socket
import subprocess
import sys
from concurrent.futures import Executor, Future, ProcessPoolExecutor

import pytest

import polysearch as ps
from polysearch.studies import parcels, remote
from polysearch.studies.pending import pending_table
from polysearch.studies.tabulate import cached_table, plan_table
from tests.studies.helpers import Recorder, fix_chunks, numbers, search, small_polymer


class Wire(Executor):
    """Two workers in turn, each with its own shelf, reached only through pickles."""

    def __init__(self, fails=lambda call: False):
        self.shelves, self.sent, self._fails = [parcels._Shelf(), parcels._Shelf()], [], fails

    def submit(self, function, *arguments):
        message, future = pickle.dumps((function, arguments)), Future()
        self.sent.append(len(message))
        if self._fails(len(self.sent)):
            future.set_exception(ConnectionError("worker died"))
            return future
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(parcels, "_SHELF", self.shelves[len(self.sent) // 3 % 2])
            function, arguments = pickle.loads(message)
            future.set_result(pickle.loads(pickle.dumps(function(*arguments))))
        return future


def test_a_table_travels_to_each_worker_about_once(monkeypatch):
    fix_chunks(monkeypatch, 500)
    trefoil, wire = ps.Search(ps.tabulate(ps.Polymer.knot("trefoil"))), Wire(fails=lambda call: call % 17 == 0)
    options = {"vary": {"off_rate": [2, 20]}, "runs": 20_000, "seed": 1}
    assert numbers(ps.sweep(trefoil, executor=wire, workers=2, **options)) == numbers(ps.sweep(trefoil, **options))
    assert len(wire.sent) > 20
    assert 2 <= sum(size > trefoil.table.weights.nbytes for size in wire.sent) <= 8


def test_a_chunk_that_outlasts_its_patience_is_tried_again(monkeypatch):
    monkeypatch.setattr(remote.RemotePool, "patience", 1e-4)
    slow, wire = search(start="free", off_rate=2e4, radius=0.1), Wire()
    assert numbers(ps.simulate(slow, runs=6, seed=1, executor=wire)) == numbers(ps.simulate(slow, runs=6, seed=1))


def test_workers_that_keep_failing_are_reported():
    with pytest.raises(ps.InputError, match="worker died"):
        ps.simulate(search(), executor=Wire(fails=lambda call: True))


@pytest.mark.parametrize("engine", ["0.0", f"{ps.__version__}+000000000000"])
def test_a_worker_of_another_version_or_code_is_refused(engine):
    with pytest.raises(ps.InputError, match="Install the same"):
        parcels.perform(engine, b"", [], {}, "")


def test_processes_give_the_local_numbers():
    rough = search(landscape=ps.Landscape.steps([0, 300, 1000], [1, 0]), target=500)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        for method in ("fpkmc", "deterministic"):
            there = ps.simulate(rough, runs=2000, seed=1, method=method, executor=executor)
            assert numbers(there) == numbers(ps.simulate(rough, runs=2000, seed=1, method=method))


def test_a_worker_forked_during_a_study_can_still_be_ended():
    script = """
import os, signal
from polysearch.studies.interrupts import held_signals
with held_signals():
    if not os.fork():
        signal.raise_signal(signal.SIGTERM)
        os._exit(0)
    os._exit(os.WTERMSIG(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == signal.SIGTERM


def test_a_dask_cluster_survives_a_killed_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    fix_chunks(monkeypatch, 1000)
    plan = plan_table(small_polymer(3), box=200, cells=10)
    problem, options = ps.Search(pending_table(plan)), {"vary": {"off_rate": [2, 20]}, "runs": 200_000, "seed": 1}
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=0, protocol="tcp://", **settings) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads=1"]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        apart = {**os.environ, "POLYSEARCH_CACHE": str(tmp_path / "unused")}
        workers = [subprocess.Popen(command, env=apart, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            killer = Recorder(lambda _, fraction: 0.2 < fraction < 1 and workers[0].kill())
            there = ps.sweep(problem, scheduler=cluster.scheduler_address, progress=killer, **options)
            assert workers[0].wait(10) == -signal.SIGKILL
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert any("Solving" in note for note in killer.notes)
    assert cached_table(plan) is not None
    assert not (tmp_path / "unused").exists()
    assert numbers(there) == numbers(ps.sweep(problem, **options))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(remote, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(ps.InputError, match="No Dask scheduler answers"):
            ps.simulate(search(), scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
