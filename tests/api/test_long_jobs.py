"""Interrupting, killing and resuming `run`, and spreading it over a cluster on this machine."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from epicross import InputError, run
from epicross._cli import head_start
from epicross._runs import ensemble
from epicross.model.progress import shown_on
from epicross.stochastic import executor

JOB = {"scenario": "textbook/sir", "runs": 1000, "points": 5}


@contextmanager
def after_batches(count, act):
    """Call `act` once so many batches are done, and yield a list of the runs that each added."""
    amounts = []

    def advance(amount):
        amounts.append(amount)
        if len(amounts) == count + 1:
            act()

    @contextmanager
    def display(description, total):
        yield advance

    with shown_on(display):
        yield amounts


def interrupted(**options):
    with pytest.raises(KeyboardInterrupt) as stop, after_batches(3, interrupt):
        run(**JOB | options)
    return stop.value.__notes__[0]


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("name", [None, "runs.csv", "runs.parquet"])
@pytest.mark.parametrize("kept_values", [0, 10**6], ids=["streamed", "kept"])
def test_resuming_does_only_the_rest_and_gives_the_same(name, kept_values, tmp_path, monkeypatch):
    monkeypatch.setattr(ensemble, "_KEPT_VALUES", kept_values)
    out = name and tmp_path / name
    note = interrupted(out=out)
    with after_batches(-2, None) as amounts:
        resumed = run(**JOB, out=out, resume=True, workers=1)
    assert 0 < amounts[0] < sum(amounts) == JOB["runs"]
    assert note.startswith(f"{amounts[0]} of 1,000 runs are kept")
    whole = run(**JOB, seed=resumed.seed)
    assert resumed.to_json() == whole.to_json()
    assert resumed.paths.equals(whole.paths)
    assert not list(tmp_path.glob("*.partial"))


def test_kept_work_is_neither_overwritten_nor_mixed_with_another_job(tmp_path):
    out = tmp_path / "runs.csv"
    interrupted(out=out, seed=1)
    assert not out.exists()
    with pytest.raises(InputError, match="Add --resume"):
        run(**JOB, out=out, seed=1)
    for other in ({"seed": 2}, {"set": {"beta": 0.4}}, {"engine": "tau"}):
        with pytest.raises(InputError, match="another scenario, other options"):
            run(**JOB | other, out=out, resume=True)
    (tmp_path / "runs.csv.partial" / "chunks").write_bytes(b"")
    with pytest.raises(InputError, match="damaged"):
        run(**JOB, out=out, resume=True)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("sent", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_stopped_command_resumes_to_the_same_file(sent, status, cli, tmp_path):
    whole, out = tmp_path / "whole.csv", tmp_path / "runs.csv"
    job = ["run", "textbook/sir", "--runs", "20000", "--points", "3", "--seed", "1", "--json"]
    expected = cli(*job, "--out", whole).json
    # The child waits at its first checkpoint, so that the signal arrives however fast it is.
    script = (
        "import signal, time\n"
        "from epicross._cli import main\n"
        "from epicross._runs import journal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "journal._LEAST_SECONDS_APART, add = 0, journal.Journal.add\n"
        "journal.Journal.add = lambda *given: (add(*given), print(flush=True), time.sleep(300))\n"
        "main()"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, *job, "--out", out], **pipes) as child:
        child.stdout.readline()
        child.send_signal(getattr(signal, sent))
        said = child.communicate(timeout=60)[1]
    assert child.returncode == status
    assert "Traceback" not in said
    assert ("--resume" in said) == (sent == "SIGINT")
    with (tmp_path / "runs.csv.partial" / "chunks").open("ab") as chunks:
        chunks.write(b"half of a chunk that no checkpoint counts")
    assert cli(*job, "--out", out, "--resume").json == expected
    assert out.read_bytes() == whole.read_bytes()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as connection:
        yield connection


@pytest.mark.parametrize(("engine", "runs"), [("ssa", 1000), ("mesa", 3)])
def test_a_cluster_gives_what_this_machine_gives(client, cli, engine, runs, tmp_path):
    job = ["run", "textbook/sir", "--engine", engine, "--runs", runs, "--seed", 1, "--json"]
    here, there = tmp_path / "here.csv", tmp_path / "there.csv"
    local = cli(*job, "--points", 5, "--out", here, "--workers", 1)
    remote = cli(*job, "--points", 5, "--out", there, "--scheduler", client.scheduler.address)
    assert remote.json == local.json
    assert there.read_bytes() == here.read_bytes()


@pytest.mark.parametrize(
    "job",
    [
        "compare textbook/sir --checks path,equilibrium --budget 1 --seed 1",
        "extinction bovine-tb/small_herd --method simulation --runs 500 --seed 1",
        "sweep textbook/sirs --vary beta=0.05:0.5:6 --vary gamma=0.05:0.2:5",
    ],
    ids=lambda job: job.split()[0],
)
def test_studies_on_a_cluster_give_what_this_machine_gives(client, cli, job):
    local = cli(*job.split(), "--json", "--workers", 1)
    assert cli(*job.split(), "--json", "--scheduler", client.scheduler.address).json == local.json


def test_a_fault_on_a_worker_reaches_the_user(client):
    with pytest.raises(ValueError, match="'x'"):
        list(executor.ordered_map(int, "1x", scheduler=client))


def test_a_lost_worker_loses_nothing(client):
    victim = min(client.run(os.getpid).values())
    job = JOB | {"runs": 4000, "seed": 1}
    with after_batches(1, lambda: os.kill(victim, signal.SIGTERM if os.name == "nt" else 9)):
        survived = run(**job, scheduler=client)
    assert survived.to_json() == run(**job).to_json()
    assert victim not in client.run(os.getpid, on_error="ignore").values()


def test_a_scheduler_that_is_not_there_is_an_input_error(cli, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executor, "_CONNECTION_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        outcome = cli("run", "textbook/sir", "--scheduler", f"127.0.0.1:{held.getsockname()[1]}")
    assert outcome.status == 2
    assert "cannot reach a Dask scheduler" in outcome.err


@pytest.mark.parametrize(
    ("workers", "cached", "started"), [(2, False, 1), (1, False, 0), (2, True, 0)]
)
def test_tau_is_compiled_ahead_only_when_needed_and_never_left_running(
    workers, cached, started, tmp_path, monkeypatch
):
    monkeypatch.setenv("EPICROSS_CACHE", str(tmp_path))
    monkeypatch.setattr(head_start, "has_compiled", lambda _: cached)
    children, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1]
    )
    with head_start.compiling_tau(workers):
        assert len(children) == started
    assert all(child.poll() is not None for child in children)
