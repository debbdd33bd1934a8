"""Machines with no fork and no fcntl, or with little address space."""

import json
import os
import sys

import psutil
import pytest

from tests.support.commands import Gate, command, is_dead, start, wait_for
from tests.support.soak import sampled

WITHOUT_POSIX = """
import os, socket, sys
sys.modules["fcntl"] = sys.modules["resource"] = None
del os.fork, os.killpg, socket.send_fds, socket.recv_fds
"""


def test_a_market_runs_without_fork_or_fcntl(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    done = command("run", "two-bus", "--out", tmp_path / "out", "--json", env=environment)
    assert json.loads(done.stdout)["status"] == "settled"
    # Only the lock that needs no fcntl leaves its file behind.
    assert (tmp_path / "out" / "journal.db.lock").exists()


@pytest.mark.parametrize("how", sampled(["kill"], ["terminate", "kill"]))
def test_plain_children_end_with_the_launcher(tmp_path, how):
    gate = Gate(tmp_path, "answer")
    strategy = f'{{ file = "gate.py", class = "Gate", folder = "{tmp_path}", method = "answer" }}'
    (tmp_path / "s.toml").write_text(f'base = "two-bus"\nstrategy = {strategy}\n')
    with start("run", tmp_path / "s.toml", env={**os.environ, "NASHGRID_START": "plain"}) as run:
        party, children = psutil.Process(gate.reached()), psutil.Process(run.pid).children()
        getattr(run, how)()
        assert party in children and len(children) == 3
        wait_for(lambda: all(map(is_dead, children)))


@pytest.mark.skipif(sys.platform != "linux", reason="others ignore this limit")
@pytest.mark.parametrize(("limit_kb", "status"), [(800_000, "settled"), (200_000, "aborted")])
def test_under_a_limit_on_address_space_it_works_or_says_why(limit_kb, status):
    prefix = ("sh", "-c", f'ulimit -v {limit_kb}; exec "$@"', "sh")
    result = json.loads(command("run", "ieee14", "--json", prefix=prefix).stdout)
    assert (result["status"], "ulimit -v" in result["reason"]) == (status, status != "settled")
