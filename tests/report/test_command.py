import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from click.testing import CliRunner

import nashgrid
from iso_server.history.records import Ended
from iso_server.journal.writer import Journal, JournalError, read_journal
from nashgrid import InputError
from nashgrid.cli.running.report import report_command
from nashgrid.result_file import read_result

# `idle` answers early on, so the ISO can infer its cost; it never runs, so no price shows that.
CANARIES = """
periods = [{ label = "a" }, { label = "b", load_scale = 0.9 }]
[producers]
base = { bus = 1, max_mw = 200, cost = { constant = 777777, linear = 10 } }
idle = { bus = 1, max_mw = 200, cost = 21.8642 }
[loads]
town = { bus = 1, mw = 80 }
"""


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "canaries.toml").write_text(CANARIES)
    nashgrid.run(folder / "canaries.toml", in_process=True, out=folder / "out")
    return folder / "out"


@pytest.fixture
def run(first_run, tmp_path):
    return shutil.copytree(first_run, tmp_path / "run")


def report(*arguments):
    done = CliRunner().invoke(report_command, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0
    return done.output


def write_journal(path, contents, records):
    with Journal(path, contents.header.agenda) as journal:
        journal.append(records)


def test_a_report_from_the_journal_has_no_private_figure(run, tmp_path):
    report(run / "journal.db", "--out", tmp_path / "public")
    full, public = (
        "".join(p.read_text() for p in folder.iterdir() if p.suffix in (".csv", ".json", ".html"))
        for folder in (run, tmp_path / "public")
    )
    # The cost in period a is 777,777 + 10 × 80.
    for canary in ("778,577", "778577", "777777", "21.86", "profit ($/h)", '<th class="n">profit'):
        assert canary in full
        assert canary not in public
    whole, told = (read_result(f / "result.json").periods[0] for f in (run, tmp_path / "public"))
    assert (told.prices, told.dispatch_mw) == (whole.prices, whole.dispatch_mw)
    assert [(d.point_count, d.share) for d in told.disclosure] == [
        (len(d.points), d.share) for d in whole.disclosure
    ]
    assert not any(d.points or d.floor or d.ceiling for d in told.disclosure)


def test_a_folder_gives_the_same_files_again(run, first_run):
    (run / "report.html").unlink()
    assert "from " + str(run / "result.json") in report(run)
    for name in ("report.html", "result.json", "participants.csv"):
        assert (run / name).read_bytes() == (first_run / name).read_bytes()


def test_a_fuller_result_is_never_replaced_by_a_public_one(run, first_run):
    with pytest.raises(InputError, match="would be lost; choose another folder"):
        report(run / "journal.db", "--out", run)
    assert "is kept" in report(run / "journal.db")
    assert read_result(run / "public" / "result.json").public
    with pytest.raises(InputError, match="would be lost"):
        report(run / "public", "--out", run)
    assert (run / "result.json").read_bytes() == (first_run / "result.json").read_bytes()


def test_another_result_in_the_same_folder_is_not_replaced_unasked(run):
    other = json.loads((run / "result.json").read_text()) | {"name": "other"}
    (run / "other.json").write_text(json.dumps(other))
    with pytest.raises(InputError, match="would be lost"):
        report(run / "other.json")


def test_a_journal_is_reported_as_it_grows(run, tmp_path):
    contents, iso = read_journal(run / "journal.db"), tmp_path / "iso"
    cut = next(k for k, record in enumerate(contents.records) if isinstance(record, Ended))
    iso.mkdir()
    write_journal(iso / "journal.db", contents, contents.records[:cut])
    with pytest.raises(InputError, match="no period has ended yet"):
        report(iso)
    write_journal(iso / "journal.db", contents, contents.records[cut : cut + 1])
    report(iso)
    assert "only 1 of 2 periods have ended" in (iso / "report.html").read_text()
    write_journal(iso / "journal.db", contents, contents.records[cut + 1 :])
    report(iso)
    assert len(read_result(iso / "result.json").periods) == 2


def test_an_edited_journal_gives_no_report(run, tmp_path):
    with closing(sqlite3.connect(run / "journal.db")) as database, database:
        database.execute("UPDATE records SET body = body || ' ' WHERE position = 3")
    with pytest.raises(JournalError, match="record 3"):
        report(run / "journal.db", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_sources_that_are_not_results(run, tmp_path):
    for path, message in (
        (tmp_path / "missing", "no such file"),
        (tmp_path, "holds neither"),
        (run / "buses.csv", "not a result or a journal"),
    ):
        with pytest.raises(InputError, match=message):
            report(path)
