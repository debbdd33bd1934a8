"""What operators meet: pauses, crashes, readers, clocks, full streams and silent ports."""

import asyncio
import fcntl
import os
import shutil
import signal
import socket
import sqlite3
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from threading import Timer

import pytest

import nashgrid
from iso_server.journal.inspection import inspect_journal
from iso_server.journal.reader import open_journal
from iso_server.journal.writer import Journal, archive, read_journal
from iso_server.serving.addresses import free_hosts
from iso_server.serving.clock import ListeningClock
from iso_server.serving.server import Server
from mechanisms.errors import RunError
from nashgrid.deploy import authority
from nashgrid.deploy.authority import Authority
from nashgrid.deploy.folders import IsoFolder, ProducerFolder
from nashgrid.deploy.issue import split
from producer_client.agent import Agent
from producer_client.connection import Connection, Refused
from tests.support.commands import PATIENCE_S, Gate, command, finished, wait_for
from tests.support.grids import triangle
from tests.support.journals import journalled
from tests.support.soak import sampled

NAMES = ("g1", "g2", "g3")


def statuses(path):
    return [ending.status for ending in inspect_journal(path).endings]


def test_the_clock_leaves_out_work_and_pauses():
    wall = [100.0]
    clock = ListeningClock(lambda: wall[0])

    def after(*steps_s):
        before = clock.now()
        for step_s in steps_s:
            wall[0] += step_s
            clock.now()
        return clock.now() - before

    assert after(*[0.25] * 8) == 2
    with clock.stopped():
        wall[0] += 50
    assert clock.now() == 2
    # An hour's pause, and the two seconds in which the producers find the ISO again.
    assert 0 < after(3600, *[0.25] * 8) < 0.2
    after(*[0.25] * 8)
    assert after(0.25) == pytest.approx(0.25)


def test_a_paused_iso_blames_nobody(deploy, tmp_path):
    gate = Gate(tmp_path, "answer")
    market = deploy(gate.on(triangle(answer_timeout_s=3), "g1"))
    iso, producers = market.iso(), [market.producer(name) for name in NAMES]
    gate.reached()
    iso.send_signal(signal.SIGSTOP)
    gate.open()
    time.sleep(3.5)
    iso.send_signal(signal.SIGCONT)
    for _, told, err in map(finished, (iso, *producers)):
        assert told["status"] == "settled" and "not collected" not in err


def test_a_crashed_session_is_archived_whole_and_the_producers_join_the_next(deploy, tmp_path):
    gate = Gate(tmp_path, "learn")
    market = deploy(gate.on(triangle().repeated(2), "g1"))
    iso, producers = market.iso(), [market.producer(name) for name in NAMES]
    gate.reached()
    assert "another ISO is running" in command("archive", market.folder / "iso").stderr
    live = command("report", market.folder / "iso", "--out", tmp_path / "live")
    assert live.returncode == 0
    assert "only 1 of 2 periods" in (tmp_path / "live" / "result.json").read_text()
    assert {path.stat().st_mode & 0o777 for path in market.journal.parent.glob("*.db*")} == {0o600}
    iso.kill()
    iso.wait()
    gate.open()

    moved, log = tmp_path / "moved.db", market.journal.with_name("journal.db-wal")
    market.journal.rename(moved)
    logged_bytes = log.read_bytes()
    status, refusal, _ = finished(market.iso())
    assert (status, log.read_bytes()) == (2, logged_bytes)
    assert "nashgrid archive" in refusal["reason"] and not market.journal.exists()
    assert statuses(shutil.copy(moved, tmp_path / "alone.db")) == ["settled"]
    moved.rename(market.journal)
    assert "journal.1.db" in command("archive", market.folder / "iso").stdout
    [archived] = market.journal.parent.glob("journal*")
    assert statuses(archived) == ["settled"]

    assert finished(market.iso())[0] == 0
    for process in producers:
        status, told, err = finished(process)
        assert (status, [period["period"] for period in told["periods"]]) == (0, [1, 2])
        assert "another session" in err
    for journal, count in ((archived, "1 receipt"), (market.journal, "2 receipts")):
        done = command("audit", journal, "--receipts", market.folder / "g1")
        assert f"agrees with the {count} of g1" in done.stdout


@pytest.fixture
def crashed(tmp_path):
    """A journal whose records are all still in its write-ahead log, as a kill leaves it."""
    records = read_journal(journalled(triangle(), tmp_path)).records
    (folder := tmp_path / "crashed").mkdir()
    with Journal(tmp_path / "live.db", triangle().agenda) as journal:
        journal.append(records)
        for suffix in ("", "-wal"):
            shutil.copy(f"{journal.path}{suffix}", folder / f"journal.db{suffix}")
    return folder / "journal.db"


@pytest.mark.parametrize("emptied", [False, True])
def test_nothing_destroys_an_orphaned_log(crashed, tmp_path, emptied):
    crashed.rename(tmp_path / "moved.db")
    if emptied:
        crashed.touch()
    for attempt in (read_journal, lambda path: Journal(path, triangle().agenda)):
        with pytest.raises(nashgrid.InputError, match="moved or emptied"):
            attempt(crashed)
    nashgrid.run(triangle(), in_process=True, out=crashed.parent)
    reunited = (tmp_path / "moved.db").replace(crashed.with_name("journal.1.db"))
    assert statuses(reunited) == ["settled"]


def test_a_crashed_journal_is_read_on_read_only_storage(crashed):
    script = 'mount --bind -o ro "$0" "$0" || exit 77; exec "$@"'
    prefix = ("unshare", "--mount", "sh", "-c", script, crashed.parent)
    if not shutil.which("unshare"):
        pytest.skip("needs `unshare`, from util-linux")
    done = command("audit", crashed, prefix=prefix)
    if done.returncode == 77 or done.stderr.startswith("unshare"):
        pytest.skip(f"cannot mount here: {done.stderr}")
    assert (done.returncode, "1 settled" in done.stdout) == (0, True)


def test_an_audit_in_progress_does_not_hold_up_the_iso(tmp_path, caplog):
    path = journalled(triangle().repeated(80), tmp_path)
    with open_journal(path) as reader:
        entries = reader.entries()
        next(entries)
        with Journal(path, triangle().repeated(80).agenda) as journal:
            journal.append([next(entries)])
            assert sum(1 for _ in entries) == reader.count - 3 > 512
    assert not caplog.records


def test_the_iso_waits_for_any_other_reader(tmp_path, caplog):
    path = journalled(triangle(), tmp_path)
    path.chmod(0o644)
    with closing(sqlite3.connect(path, check_same_thread=False)) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM head").fetchall()
        waiter = Timer(0, lambda: (wait_for(lambda: caplog.records), reader.rollback()))
        waiter.start()
        with Journal(path, triangle().agenda) as journal:
            assert journal.is_resumed
        waiter.join()
    assert "waiting for another program" in caplog.text
    assert path.stat().st_mode & 0o777 == 0o600


def test_the_journal_is_locked_without_fcntl(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    path = tmp_path / "journal.db"
    with Journal(path, triangle().agenda):
        for attempt in (archive, lambda path: Journal(path, triangle().agenda)):
            with pytest.raises(nashgrid.InputError, match="another ISO"):
                attempt(path)
    assert archive(path).name == "journal.1.db"


def issued_at(monkeypatch, days):
    class Shifted:
        def now(zone):
            return datetime.now(UTC) + timedelta(days=days)

    monkeypatch.setattr(authority, "datetime", Shifted)


DATES = [(-4000, "expired"), (30, "not yet valid")]


@pytest.mark.parametrize(("days", "words"), DATES)
def test_ones_own_certificate_out_of_date_names_the_clock(tmp_path, monkeypatch, days, words):
    issued_at(monkeypatch, days)
    split(triangle(), tmp_path)
    for folder in (IsoFolder(tmp_path / "iso"), ProducerFolder(tmp_path / "g1")):
        with pytest.raises(nashgrid.InputError, match=f"{words}.* clock says"):
            folder.credentials()


@pytest.mark.parametrize("whose", ["iso", "producer"])
@pytest.mark.parametrize(("days", "words"), DATES)
async def test_a_certificate_that_the_other_end_finds_out_of_date_names_the_clock(
    monkeypatch, days, words, whose
):
    issuer = Authority.create()
    makers = {"iso": issuer.issue_iso, "producer": issuer.issue_participant}
    keys = {name: make() for name, make in makers.items()}
    issued_at(monkeypatch, days)
    keys[whose] = makers[whose]()
    server = Server(keys["iso"], dict, print, {}, int, {})
    address = f"127.0.0.1:{await server.open('127.0.0.1:0')}"
    connection = Connection(Agent(triangle().party("g1")), address, keys["producer"])
    try:
        with pytest.raises((Refused, RunError), match=f"{words}.* clock"):
            await connection.take_part(0)
    finally:
        await server.close()


def test_full_streams_hold_up_nobody(deploy):
    market = deploy(triangle().repeated(2))
    unread, full = os.pipe()
    os.write(full, bytes(fcntl.fcntl(full, fcntl.F_GETPIPE_SZ)))
    iso = market.iso(stdout=full, stderr=full)
    g1 = market.producer("g1", (), stdout=full, stderr=full)
    with open("/dev/full", "w") as no_space:  # noqa: PTH123
        g2 = market.producer("g2", (), stdout=no_space)
    assert finished(market.producer("g3"))[1]["status"] == "settled"
    assert (g2.wait(PATIENCE_S), "No space left" in g2.stderr.read()) == (4, True)
    os.close(full)
    with os.fdopen(unread) as late:
        assert "g1, play 2: settled 120.0000 MW" in late.read()
    assert (iso.wait(PATIENCE_S), g1.wait(PATIENCE_S)) == (0, 0)


@pytest.mark.parametrize("absence", sampled(["disconnected"], ["busy", "stopped", "disconnected"]))
def test_a_producer_that_missed_an_abort_hears_of_it(deploy, tmp_path, absence):
    gate = Gate(tmp_path, "answer")
    market = deploy(gate.on(triangle(answer_timeout_s=1.5), "g1"))
    iso = market.iso("--linger", 60 if absence == "disconnected" else 0)
    g1, *others = (market.producer(name) for name in NAMES)
    gate.reached()
    if absence == "stopped":
        g1.send_signal(signal.SIGSTOP)
    elif absence == "disconnected":
        g1.kill()
    assert [process.wait(PATIENCE_S) for process in others] == [4, 4]
    if absence == "disconnected":
        g1 = market.producer("g1")
    assert finished(iso)[0] == 4
    g1.send_signal(signal.SIGCONT)
    gate.open()
    status, told, err = finished(g1)
    assert (status, told["periods"][0]["status"]) == (4, "aborted")
    assert "g1 did not answer within 1.5 s" in err


async def test_a_silent_port_takes_no_longer_than_the_wait(monkeypatch):
    """With gRPC's own limit on connecting out of reach, only ours can end this."""
    from producer_client import connection

    options = [*connection.CLIENT_OPTIONS, ("grpc.min_reconnect_backoff_ms", 10**8)]
    monkeypatch.setattr(connection, "CLIENT_OPTIONS", options)
    monkeypatch.setattr(connection, "_MOST_DIAL_S", 10**5)
    agent, keys = Agent(triangle().party("g1")), Authority.create().issue_participant()
    with socket.create_server(("127.0.0.1", 0)) as silent:
        waiting = Connection(agent, f"127.0.0.1:{silent.getsockname()[1]}", keys).take_part(0.5)
        with pytest.raises(RunError, match=r"no ISO answered .* 0.5 s"):
            await asyncio.wait_for(waiting, 60)


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1", "0.0.0.0", "[::]"])
def test_a_port_is_taken_under_any_of_its_names(host):
    with socket.create_server(("127.0.0.1", 0)) as first:
        address = f"{host}:{first.getsockname()[1]}"
        with pytest.raises(nashgrid.InputError, match="in use"):
            free_hosts(address)
    assert free_hosts(address)
