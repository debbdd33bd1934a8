import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from msgspec import structs

import nashgrid
from iso_server.history.ending import ShownPoint
from iso_server.history.records import Called, Collected, Ended, Heard, Judged
from iso_server.journal.audit import audit
from iso_server.journal.inspection import inspect_journal
from iso_server.journal.writer import Journal, JournalError, read_journal
from iso_server.session import Session
from mechanisms.exchange import Message
from nashgrid.analysis.public import public_result
from nashgrid.deploy.receipts import ReceiptCheck, read_receipts
from protos.attestation import is_attested
from tests.support.grids import TRIANGLE_MW, triangle
from tests.support.journals import journalled

SAMPLE = Path(__file__).parents[1] / "samples" / "journal_v1.db"


@pytest.fixture
def path(tmp_path):
    return journalled(triangle(), tmp_path)


def last(records, kind):
    return max(k for k, record in enumerate(records) if isinstance(record, kind))


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE records SET body = replace(body, 'g1', 'g2') WHERE kind = 'Heard'",
        "UPDATE records SET body = replace(body, '250', '260') WHERE kind = 'Header'",
        "UPDATE records SET body = x'ff00' WHERE kind = 'Ended'",
        "DELETE FROM records WHERE position = 5",
        "DELETE FROM records WHERE position > 5",
        "DELETE FROM records",
        "DROP TABLE head",
    ],
)
def test_an_edited_journal_is_refused(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)
    with pytest.raises(JournalError):
        read_journal(path)
    with pytest.raises(JournalError):
        Journal(path, triangle().agenda)


def test_a_damaged_byte_is_refused_or_changes_nothing(path):
    data, digest, refusals = path.read_bytes(), read_journal(path).digest, 0
    for place in range(0, len(data), 97):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        try:
            assert read_journal(path).digest == digest
        except nashgrid.InputError:
            refusals += 1
    assert refusals > 50


def forge_payment(records):
    ended = records[last(records, Ended)]
    ended.ending.outcome.payment[0] += 1


def forge_receipt(records):
    receipts = records[last(records, Ended)].receipts
    receipts["g1"] = replace(receipts["g1"], payment=1.0)


def forge_message(records):
    said = records[last(records, Heard)].message
    changed = Message(said.quantities + 0.01, said.prices)
    records[last(records, Heard)] = structs.replace(records[last(records, Heard)], message=changed)


def forged_ending(**changes):
    def forge(records):
        ended = records[last(records, Ended)]
        records[last(records, Ended)] = replace(ended, ending=replace(ended.ending, **changes))

    return forge


@pytest.mark.parametrize(
    ("forge", "words"),
    [
        (forged_ending(dropped={"g1": "did not answer"}), "ending's dropped"),
        (forged_ending(rounds=99), "ending's rounds"),
        (forged_ending(process="local"), "ending's process"),
        (forged_ending(shortfall_mw={"1": 5.0}), "ending's shortfall_mw"),
        (forged_ending(disclosed={"g1": (ShownPoint(1.0, 2.0),)}), "what no answer showed"),
        (forged_ending(disclosed={}), "disclosure is not what the answers give"),
        (forged_ending(overloads_mw={"a": 500.0}), "overloads_mw is not what the messages give"),
        (forge_payment, "payment is not what the messages give"),
        (forge_receipt, "receipt of g1"),
        (forge_message, "not what the messages give"),
        (lambda records: records.pop(last(records, Judged)), "did not confirm"),
        (lambda r: r.insert(last(r, Called) + 1, r[last(r, Heard)]), "changed after the last call"),
        (lambda records: records.append(records[last(records, Ended)]), "ends twice"),
    ],
)
def test_a_forgery_with_a_mended_chain_fails_the_audit(path, forge, words):
    records = list(read_journal(path).records)
    forge(records)
    with Journal(path.with_name("forged.db"), triangle().agenda) as forged:
        forged.append(records)
    with pytest.raises(JournalError, match=words):
        audit(read_journal(forged.path))


def test_one_iso_at_a_time_and_only_for_the_same_market(path):
    with (
        Journal(path, triangle(answer_timeout_s=5).agenda),
        pytest.raises(nashgrid.InputError, match="another ISO"),
    ):
        Journal(path, triangle().agenda)
    with pytest.raises(nashgrid.InputError, match="different market"):
        Journal(path, triangle(losses=True).agenda)
    assert audit(read_journal(path)).endings[0].status == "settled"


def test_other_files_are_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE mine (a)")
    (tmp_path / "text.db").write_text("my notes\n" * 99)
    for path in (tmp_path / "other.db", tmp_path / "text.db"):
        before = path.read_bytes()
        with pytest.raises(nashgrid.InputError, match=r"not a (nashgrid )?journal"):
            Journal(path, triangle().agenda)
        assert path.read_bytes() == before


def test_a_later_format_is_refused_by_number(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 4")
    with pytest.raises(nashgrid.InputError, match="format 4"):
        read_journal(path)


def test_the_header_holds_the_version_seed_and_market(tmp_path):
    path = journalled(triangle().with_options(seed=7), tmp_path)
    with closing(sqlite3.connect(path)) as database:
        header = json.loads(database.execute("SELECT body FROM records").fetchone()[0])
    assert (header["version"], header["agenda"]["market"]["seed"]) == (nashgrid.__version__, 7)


@pytest.mark.parametrize("example", ["elastic-pool", "two-bus", "binodal", "day"])
def test_every_family_audits(example, tmp_path):
    scenario = nashgrid.load(example)
    contents = read_journal(journalled(scenario, tmp_path))
    assert contents.header.agenda == scenario.agenda
    assert {ending.status for ending in audit(contents).endings} == {"settled"}


def test_format_1_opens_audits_and_resumes(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    [ending] = audit(read_journal(path)).endings
    assert ending.outcome.mw == pytest.approx(list(TRIANGLE_MW.values()))
    with Journal(path, triangle().agenda) as journal:
        assert Session(triangle().agenda, journal.history).phase == "finished"


def test_format_1_keeps_its_rules_once_it_is_added_to(tmp_path):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    with Journal(path, triangle().agenda) as journal:
        journal.append([Collected("g1")])
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (3,)
    assert read_journal(path).format == 1
    assert inspect_journal(path).signing["g1"].unsigned_periods == [0]


def test_format_2_opens_audits_and_resumes_and_its_receipts_agree(tmp_path):
    """A firm's battery buys 20 MW at coal's 10 $/MWh, and sells it at the 40 of gas."""
    path = Path(shutil.copy(SAMPLE.with_name("journal_v2.db"), tmp_path))
    key = "5d68277cc6a6c933e9decca4867ff083cba72a4c520c3d2deb6f2d2ddced29e9"
    receipts = ReceiptCheck(SAMPLE.with_name("receipts_v1.jsonl"), key)
    found = inspect_journal(path, receipts.witness)
    assert (found.header.format, found.signing["acme"].by_key) == (2, {key: 1})
    assert receipts.conclude(found.session, is_unnamed=False) == 1
    result = public_result(found.header.agenda, found.endings)
    figures = [(p.dispatch_mw["battery"], p.prices["1"]) for p in result.periods]
    assert figures == [pytest.approx((-20, 10)), pytest.approx((20, 40))]
    with Journal(path, found.header.agenda) as journal:
        assert Session(found.header.agenda, journal.history).phase == "finished"


def test_format_3_opens_with_its_stages_and_the_isos_signatures(tmp_path):
    """Wind sells 100 MW at coal's 20 $/MWh and gives 30. Coal starts, and makes up the rest."""
    folder = Path(shutil.copytree(SAMPLE.with_name("session_v3"), tmp_path / "session"))
    found, authority = (
        inspect_journal(folder / "journal.db"),
        (folder / "authority.pem").read_bytes(),
    )
    assert found.header.format == 3 and is_attested(found.attestation, authority, found.session)
    [kept] = read_receipts(folder / "receipts.jsonl")
    assert kept.is_attested(authority)
    result = public_result(found.header.agenda, found.endings)
    charges = [result.participant(name).charges for name in ("wind", "coal")]
    assert charges == [
        pytest.approx({"energy": 2000, "real_time": -1400, "contracts": 50}),
        pytest.approx({"energy": 1000, "make_whole": 300, "real_time": 1400}),
    ]
    with Journal(folder / "journal.db", found.header.agenda) as journal:
        assert Session(found.header.agenda, journal.history).phase == "finished"
