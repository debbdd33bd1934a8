import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import pytest

import nashgrid
import producer_client
from nashgrid.files import examples
from tests.support.awkward import FOLDER
from tests.support.commands import NASHGRID, PATIENCE_S, Gate, command

CONTRACT = {
    "status",
    "mechanism",
    "rounds",
    "participants",
    "buses",
    "lines",
    "budget_surplus",
    "certificate",
}


def test_json_has_the_fields_of_the_contract():
    done = command("run", FOLDER / "congested.m", "--json", "--verify")
    result = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0, "")
    assert result.keys() >= CONTRACT and result["verification"]["agrees"]
    g1, line = result["participants"][0], result["lines"][1]
    assert (g1["id"], g1["bus"], line["from"], line["to"]) == ("g1", "1", "1", "3")
    figures = g1["mw"], g1["payment"], result["buses"][0]["price"], line["mw"], line["shadow_price"]
    assert figures == pytest.approx((120, 4608, 12.4, 100, 62.4))


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ([FOLDER / "infeasible.m", "--in-process"], 3, "60 MW at bus 3"),
        (["ieee41"], 2, "did you mean 'ieee14'"),
        (["ieee14", "--mechanism", "netwrok"], 2, "did you mean 'network'"),
        (["ieee14", "--tolerance", "nan"], 2, "tolerance must"),
        (["ieee14", "--lossses"], 2, "--losses"),
        (["ieee14", "--mechanism", "vcg", "--process", "local"], 2, "no process 'local'"),
        (["ieee14", "--out", __file__], 2, "is a file"),
    ],
)
def test_every_ending_is_one_message_and_one_object(arguments, status, words):
    done = command("run", *arguments, "--json")
    assert done.returncode == status
    assert json.loads(done.stdout).keys() >= CONTRACT
    [message] = done.stderr.splitlines()
    assert words in message


def test_not_converging_is_not_infeasibility_and_print_stays_out_of_the_json(tmp_path):
    (tmp_path / "noisy.py").write_text("from producer_client import Strategy\nprint('hello')\n")
    (tmp_path / "s.toml").write_text(
        'base = "ieee14"\n[session]\nmax_rounds = 1\n'
        '[producers.g1]\nstrategy = { file = "noisy.py", class = "Strategy" }\n'
    )
    for mode in ([], ["--in-process"]):
        done = command("run", tmp_path / "s.toml", "--json", *mode)
        assert (done.returncode, json.loads(done.stdout)["status"]) == (4, "not_converged")


def test_a_terminal_is_told_who_is_awaited(tmp_path):
    gate = Gate(tmp_path, "gain")
    strategy = f'{{ file = "gate.py", class = "Gate", folder = "{tmp_path}", method = "gain" }}'
    (tmp_path / "s.toml").write_text(f'base = "ieee14"\n[producers.g3]\nstrategy = {strategy}\n')
    ours, theirs = pty.openpty()
    environment, screen = {**os.environ, "TERM": "xterm", "COLUMNS": "120"}, b""
    with subprocess.Popen(
        [*NASHGRID, "run", tmp_path / "s.toml"], stdout=theirs, stderr=theirs, env=environment
    ) as run:
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                screen += chunk
                if b"confirming" in screen and b"waiting for g3" in screen:
                    gate.open()
        os.close(ours)
        assert run.wait(PATIENCE_S) == 0
    assert b"profit" in screen and b"load14" in screen


def test_init_writes_a_scenario_that_runs_and_overwrites_nothing(tmp_path):
    assert command("init", cwd=tmp_path).returncode == 0
    assert nashgrid.run(tmp_path / "scenario.toml", in_process=True).status == "settled"
    assert command("init", cwd=tmp_path).returncode == 2


def test_every_listed_example_settles():
    names = [line.split()[0] for line in command("examples").stdout.splitlines()]
    assert names == [*examples()] and "ieee14" in names
    assert {nashgrid.run(name, in_process=True).status for name in names} == {"settled"}


def test_an_earlier_journal_is_kept(tmp_path):
    for _ in range(2):
        nashgrid.run("inelastic-pool", in_process=True, out=tmp_path)
    assert sorted(path.name for path in tmp_path.glob("journal*")) == ["journal.1.db", "journal.db"]


def test_a_producer_imports_no_solver_and_no_server():
    code = "import sys, nashgrid.launch.producer_child; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"scipy", "cvxpy", "pandas", "pydantic", "clarabel", "iso_server", "rich"}
    assert "grpc" in loaded.stdout.split() and not heavy & set(loaded.stdout.split())


@pytest.mark.parametrize("package", [nashgrid, producer_client])
def test_every_public_name_exists(package):
    assert all(getattr(package, name).__name__ == name for name in package.__all__)


@pytest.mark.parametrize(("strategy", "agrees"), [("honest", True), ("markup", False)])
def test_verify_tells_an_optimum_from_a_gamed_result(tmp_path, strategy, agrees):
    (tmp_path / "s.toml").write_text(
        f'case = "{FOLDER / "congested.m"}"\nmechanism = "nodal"\nstrategy = "{strategy}"\n'
        'demand = { kind = "linear", choke_price = 100, slope = 0.5 }\n'
    )
    check = nashgrid.run(tmp_path / "s.toml", in_process=True, verify=True).verification
    assert (check.agrees, check.price_gap < 1e-4) == (agrees, agrees)
