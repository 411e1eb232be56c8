"""Interrupts, checkpoints and a cluster that loses a worker."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from books import synthetic, three_names
from oracles import ROOT

from creditmig import InputError, read_book
from creditmig.portfolio import contributions, simulate


def interrupt_after(blocks):
    countdown = iter(range(blocks))

    def progress(done, planned):
        if next(countdown, None) is None:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("goal", [{"scenarios": 200_000}, {"rel_error": 0.002}])
def test_a_checkpoint_resumes_to_the_same_result(tmp_path, goal):
    book, file = synthetic(tmp_path, 300), tmp_path / "checkpoint.json"
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            simulate(book, **goal, rng=1, checkpoint=file, workers=2, progress=interrupt_after(1))
    done = []
    resumed = simulate(book, **goal, checkpoint=file, progress=lambda count, _: done.append(count))
    assert resumed == simulate(book, **goal, rng=1) == simulate(book, **goal, checkpoint=file)
    assert done[0] > 50_000


def test_a_checkpoint_of_other_inputs_is_refused_and_kept(tmp_path):
    file = tmp_path / "checkpoint.json"
    simulate(three_names(), 1000, rng=1, checkpoint=file)
    stored = file.read_bytes()
    for book, options, what in (
        (three_names(correlation_shift=0.01), {}, "book"),
        (three_names(), {"rng": 2}, "seed"),
        (three_names(), {"confidence": 0.99}, "confidence"),
    ):
        with pytest.raises(InputError, match=f"another {what}"):
            simulate(book, 1000, checkpoint=file, **options)
    assert file.read_bytes() == stored
    file.write_bytes(stored[:-40])
    with pytest.raises(InputError, match="not valid JSON"):
        simulate(three_names(), 1000, checkpoint=file)


def test_checkpoint_format_1_resumes(tmp_path):
    file = shutil.copy(ROOT / "tests/fixtures/checkpoint_v1.json", tmp_path)
    options = {"scenarios": 40_000, "confidence": 0.9999, "sampling": "plain"}
    assert simulate(three_names(), checkpoint=file, **options) == simulate(
        three_names(), rng=1, **options
    )


def test_ctrl_c_ends_the_command_and_leaves_a_checkpoint(tmp_path):
    book, file = synthetic(tmp_path, 2000), tmp_path / "c.json"
    simulate(book, 8)
    command = [
        sys.executable,
        "-m",
        "creditmig",
        "irc",
        "run.toml",
        "--scenarios=1e9",
        "--seed=5",
        "--checkpoint=c.json",
    ]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as run:
        try:
            while not file.exists() and run.poll() is None:
                time.sleep(0.1)
            time.sleep(1)
            run.send_signal(signal.SIGINT)
            assert "Run the same command again" in run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert run.returncode == 130
    with pytest.raises(InputError, match="another seed"):
        simulate(book, 10**9, rng=6, checkpoint=file)
    with pytest.raises(KeyboardInterrupt):
        simulate(book, 10**9, rng=5, checkpoint=file, progress=interrupt_after(0))


def test_a_cluster_that_loses_a_worker_gives_the_same_bits(tmp_path):
    from distributed import Client

    book = read_book(ROOT / "examples/run.toml").replace(degrees_of_freedom=6)
    alone = simulate(book, 200_000, rng=1, workers=2)
    dask = [sys.executable, "-m", "dask"]
    shared = [
        "--host=127.0.0.1",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
        "--scheduler-file=s.json",
    ]
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen(
                [*dask, *arguments, *shared], cwd=tmp_path, stderr=subprocess.DEVNULL
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port=0")
        workers = [
            start("worker", "--nthreads=1", "--no-nanny", f"--local-directory={tmp_path}")
            for _ in range(2)
        ]
        client = stack.enter_context(Client(scheduler_file=str(tmp_path / "s.json"), timeout=120))
        client.wait_for_workers(2, timeout=120)

        def kill_one(done, planned):
            if done > planned / 4 and workers[0].poll() is None:
                os.kill(workers[0].pid, signal.SIGKILL)

        spread = simulate(
            book, 200_000, rng=1, scheduler=client.scheduler.address, progress=kill_one
        )
        assert workers[0].wait(10) == -signal.SIGKILL
        assert spread == alone
        assert spread.tail().equals(alone.tail())
        small = simulate(book, 6000, rng=1, scheduler=client)
        assert (
            contributions(small, scheduler=client)
            .by("desk")
            .equals(contributions(small).by("desk"))
        )
