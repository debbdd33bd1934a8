"""Large bids, reruns that are interrupted, and the keys in a split folder."""

import os
import shutil
import signal
import subprocess

import pytest

import nashgrid
from iso_server.journal.inspection import inspect_journal
from nashgrid.deploy.authority import Authority
from nashgrid.deploy.issue import split
from producer_client import Strategy
from protos.transport import MAX_BYTES_TO_ISO
from tests.horizon.days import one_bus, plant
from tests.support.grids import triangle

HUGE_BID = """
import numpy as np
from producer_client import Answer, Message, Strategy

class Huge(Strategy):
    def answer(self, position, posed, turn):
        return Answer(Message(np.zeros(600_000), np.zeros(600_000)))

class Long(Strategy):
    "The honest offer, in as many corners as are allowed."

    def answer(self, position, posed, turn):
        honest = super().answer(position, posed, turn).message
        return Answer(Message(honest.quantities.repeat(5000), honest.prices.repeat(5000)))
"""


def firm_of_long_offers(periods, units=4):
    """Each unit's cost is 20e + e², told in 1,000 pieces."""
    points = [[k / 100, 20 * k / 100 + (k / 100) ** 2] for k in range(1001)]
    plants = {f"unit{k}": {"max_mw": 10, "cost": {"points": points}} for k in range(units)}
    return {
        "mechanism": "nodal",
        "horizon": periods,
        "periods": [{}] * periods,
        "producers": plants | {"backup": {"max_mw": 50, "cost": 60}},
        "firms": {"acme": {"plants": list(plants)}},
        "loads": {"town": 10.02},
        "session": {"on_absence": "continue"},
    }


def test_a_legal_bid_of_over_8_mib_is_heard(tmp_path):
    (tmp_path / "huge.py").write_text(HUGE_BID)
    long = {"file": str(tmp_path / "huge.py"), "class": "Long"}
    plants = {"coal": plant(10, 20, strategy=long), "backup": plant(50, 60)}
    day = one_bus([5] * (MAX_BYTES_TO_ISO // (10_000 * 16) + 1), plants, mechanism="nodal")
    result = nashgrid.run(day, on_absence="continue")
    assert (result.dropped, result.prices) == ({}, pytest.approx({"1": 20}))


@pytest.mark.skipif(not os.environ.get("NASHGRID_SOAK"), reason="runs under make soak")
def test_a_firms_honest_bid_of_over_8_mib_is_heard():
    periods = MAX_BYTES_TO_ISO // (4 * 2000 * 16) + 1
    result = nashgrid.run(firm_of_long_offers(periods))
    # Each unit is within its piece from 2.5 to 2.51 MW.
    assert (result.dropped, result.prices) == ({}, pytest.approx({"1": 25.01}))


def test_a_bid_that_no_frame_could_carry_is_refused_before_anyone_joins(tmp_path):
    scenario = nashgrid.load(firm_of_long_offers(744, units=12))
    for attempt in (lambda: split(scenario, tmp_path), lambda: nashgrid.run(scenario)):
        with pytest.raises(nashgrid.InputError, match=r"acme could not send its bid.*256\.0 MiB"):
            attempt()


def test_a_frame_over_the_limit_is_named_and_not_taken_for_silence(tmp_path):
    (tmp_path / "huge.py").write_text(HUGE_BID)
    huge = {"file": str(tmp_path / "huge.py"), "class": "Huge"}
    market = nashgrid.load(triangle(), mechanism="nodal", producers={"g3": {"strategy": huge}})
    with pytest.raises(nashgrid.InputError, match=r"g3 .* 9\.2 MiB is over its limit of 8\.0 MiB"):
        nashgrid.run(market)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_ctrl_c_during_a_rerun_leaves_the_old_run(tmp_path):
    class Interrupting(Strategy):
        def learn(self, position, receipt):
            os.kill(os.getpid(), signal.SIGINT)

    nashgrid.run(triangle(), in_process=True, out=tmp_path)
    before = contents(tmp_path)
    again = triangle().with_producer("g1", strategy=Interrupting()).repeated(50)
    with pytest.raises(KeyboardInterrupt):
        nashgrid.run(again, in_process=True, out=tmp_path)
    assert contents(tmp_path) == before


def test_ctrl_c_as_the_files_are_replaced_leaves_the_new_run(tmp_path, monkeypatch):
    nashgrid.run(triangle(), in_process=True, out=tmp_path)
    old, rename = contents(tmp_path), os.replace

    def interrupted(*paths):
        rename(*paths)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        nashgrid.run(triangle(), in_process=True, out=tmp_path, mechanism="uniform")
    new = contents(tmp_path)
    assert b"uniform" in new["result.json"] and b"uniform" in new["report.html"]
    assert inspect_journal(tmp_path / "journal.db").header.agenda.market.mechanism == "uniform"
    assert new["journal.1.db"] == old["journal.db"]
    assert not any(name.startswith(".") for name in new)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_new_certificates_pass_a_strict_verifier(tmp_path):
    authority = Authority.create()
    (tmp_path / "authority.pem").write_bytes(authority.certificate_pem)
    (tmp_path / "iso.pem").write_bytes(authority.issue_iso().certificate)
    (tmp_path / "party.pem").write_bytes(authority.issue_participant().certificate)
    strict = ["openssl", "verify", "-x509_strict", "-CAfile", "authority.pem"]
    subprocess.run([*strict, "authority.pem", "iso.pem", "party.pem"], cwd=tmp_path, check=True)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_git_sees_nothing_of_a_split_folder(tmp_path):
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    split(triangle(), tmp_path / "market")
    assert subprocess.check_output(["git", "status", "--porcelain"], cwd=tmp_path) == b""
