"""On real Dask workers, bound to loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count, islice

import jax.numpy as jnp
import psutil
import pytest
from distributed import Client

import relia_jax as rj
from relia_jax.execution import chunks, clusters
from relia_jax.execution.chunks import run_chunks

INPUTS = {"a": rj.Gumbel(mean=1, std=0.3), "b": rj.LogNormal(mean=3, cov=0.1)}
PROBLEM = rj.Problem(lambda a, b: jnp.log(b) - a / 2.2, INPUTS)


@pytest.fixture(scope="module")
def dask():
    with rj.cluster(workers=2) as executor:
        yield executor


def test_every_socket_is_on_loopback(dask):
    pids = [os.getpid(), *dask._client.run(os.getpid).values()]
    sockets = [each for pid in pids for each in psutil.Process(pid).net_connections()]
    assert len(sockets) > 4
    assert {end.ip for each in sockets for end in (each.laddr, each.raddr) if end} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        (rj.monte_carlo, {"precision": 0.02}),
        (rj.analyze, {"precision": 0.1}),
        (rj.active_learning, {"max_evaluations": 24}),
        (rj.sobol_indices, {"samples": 512}),
    ],
)
def test_one_thread_two_threads_and_two_workers_agree(dask, verb, options):
    expected = verb(PROBLEM, seed=5, **options).to_dict()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        for executor in (one, two, dask):
            assert verb(PROBLEM, seed=5, executor=executor, **options).to_dict() == expected


def test_external_calls_go_to_the_workers(dask, tmp_path):
    def margin(a, b):
        (tmp_path / str(os.getppid())).touch()
        time.sleep(0.02)
        return b - 2 * a

    solver = rj.external(margin, store=tmp_path / "calls.sqlite")
    result = rj.monte_carlo(rj.Problem(solver, INPUTS), samples=60, executor=dask._client)
    assert result.pf == rj.monte_carlo(rj.Problem(lambda a, b: b - 2 * a, INPUTS), samples=60).pf
    parents = {int(path.name) for path in tmp_path.glob("[0-9]*")}
    assert parents == set(dask._client.run(os.getpid).values())
    assert solver.calls == 60


def test_a_model_file_and_its_neighbour_reach_a_cluster(dask, relia, tmp_path):
    (tmp_path / "wall_formulas.py").write_text("def hoop(p):\n    return 20 * p\n")
    (model := tmp_path / "tank.py").write_text(
        "import relia_jax as rj, wall_formulas\n"
        "problem = rj.Problem(lambda p: 300 - wall_formulas.hoop(p), "
        "{'p': rj.Normal(mean=10, std=2)})"
    )
    command = "run", model, "--method", "mc", "--samples", "1e5", "--json"
    here = relia(*command).json
    there = relia(*command, "--scheduler", dask._client.scheduler.address).json
    assert (here.pop("device"), there.pop("device")) == ("cpu", "2 x cpu on 2 Dask workers")
    assert here == there


def test_a_variable_changed_since_the_problem_was_made_is_refused(dask):
    limit = 2.0
    problem = rj.Problem(lambda a, b: limit - a / b, INPUTS)
    limit = 0.5
    with pytest.raises(ValueError, match="Make the Problem again"):
        rj.monte_carlo(problem, samples=100, executor=dask)


def after_chunks(monkeypatch, number, action):
    """Do `action` once `number` bundles of chunks have come back."""
    result, seen = clusters.Workers.result, count(1)

    def counting(self, future):
        if next(seen) == number:
            action()
        return result(self, future)

    monkeypatch.setattr(clusters.Workers, "result", counting)
    monkeypatch.setattr(chunks, "_BUNDLE_SECONDS", 0.0)


def test_a_worker_killed_midway_changes_nothing(dask, monkeypatch):
    expected = rj.monte_carlo(PROBLEM, samples=10**7).to_dict()
    victim = min(dask._client.run(os.getpid).values())
    after_chunks(monkeypatch, 15, lambda: os.kill(victim, signal.SIGKILL))
    assert rj.monte_carlo(PROBLEM, samples=10**7, executor=dask).to_dict() == expected
    dask._client.wait_for_workers(2, timeout=60)
    assert victim not in dask._client.run(os.getpid).values()


def test_a_lost_scheduler_leaves_the_estimate_so_far(monkeypatch):
    script = (
        "import sys, relia_jax as rj\n"
        "with rj.cluster(workers=1) as executor:\n"
        "    print(executor._client.scheduler.address, flush=True)\n"
        "    sys.stdin.read()"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script], stdin=pipe, stdout=pipe) as host:
        after_chunks(monkeypatch, 10, host.kill)
        with (
            rj.cluster(scheduler=host.stdout.readline().decode().strip()) as executor,
            pytest.raises(rj.WorkersLost, match="scheduler has gone") as loss,
        ):
            rj.monte_carlo(PROBLEM, samples=10**9, executor=executor)
    so_far = loss.value.result
    assert so_far.status & rj.Status.INTERRUPTED
    assert so_far.pf == rj.monte_carlo(PROBLEM, samples=so_far.evaluations).pf > 0


@pytest.mark.parametrize("wrap", [lambda function: function, rj.external])
def test_a_result_that_is_lost_with_the_scheduler_is_not_awaited(dask, monkeypatch, wrap):
    def lose(*arguments, **options):
        client.close()
        return Future()

    with Client(dask._client.scheduler.address, set_as_default=False) as client:
        monkeypatch.setattr(executor := client.get_executor(), "submit", lose)
        with pytest.raises(rj.WorkersLost, match="scheduler has gone"):
            rj.monte_carlo(rj.Problem(wrap(lambda a, b: b - a), INPUTS), 50, executor=executor)


def test_an_unreachable_scheduler(relia, monkeypatch, tmp_path):
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 1)
    (report := tmp_path / "report.html").write_text("an earlier run")
    # Bound and not listening: the port is ours, and closed.
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        outcome = relia("run", "flange", "--scheduler", address, "--report", report)
    assert (outcome.status, outcome.out) == (2, "")
    assert f"No Dask scheduler answers at '{address}'" in outcome.err
    assert report.read_text() == "an earlier run"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workers", "0"], "at least 1"),
        (["--workers", "2", "--scheduler", "127.0.0.1:1"], "not both"),
        (["--workers", "2", "--method", "form"], "do not apply"),
    ],
)
def test_options_that_cannot_be_honoured(relia, options, message):
    outcome = relia("run", "flange", *options)
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize("size", [1, 50])
def test_work_in_flight_follows_the_size_of_the_executor(size):
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, function, *arguments):
            self.submitted += 1
            (future := Future()).set_result(function(*arguments))
            return future

    executor = Counting(size)
    assert list(islice(run_chunks(abs, count(), executor), 5)) == [0, 1, 2, 3, 4]
    assert executor.submitted == 5 + 2 * size
