"""The audit of journals in which a liar was paid, or the operator forged a settlement."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from iso_server.history.records import Ended
from iso_server.journal.audit import audit
from iso_server.journal.writer import JournalError, read_journal
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.store import Storage
from mechanisms.model.market import Period
from tests.liars.markets import with_changed
from tests.liars.trial import Trial
from tests.support.grids import triangle

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize(
    ("name", "words"),
    [("padded_price", "could gain up to"), ("oversold", "the range of small by 29 MW")],
)
def test_it_fails_what_an_iso_that_trusted_reports_wrote(name, words, tmp_path):
    """Release 840ee47 wrote both from `line_of_three` and `cheats`, and passed them."""
    contents = read_journal(Path(shutil.copy(SAMPLES / f"journal_v1_{name}.db", tmp_path)))
    with pytest.raises(JournalError, match=words):
        audit(contents)


def test_it_passes_an_honest_old_journal_whose_tolerance_is_finer_than_round_off(tmp_path):
    """Release 840ee47 wrote it under `local`, at a tolerance of 1e-12 and prices near 1e7."""
    path = Path(shutil.copy(SAMPLES / "journal_v1_fine_tolerance.db", tmp_path))
    assert [ending.status for ending in audit(read_journal(path)).endings] == ["settled"]


@pytest.fixture(scope="module")
def linked():
    store = {"min_mw": -20.0, "max_mw": 20.0, "storage": Storage(30, 0.9, 0.9, 10, 10)}
    scenario = with_changed(triangle(), {2: store}, dc_lines=(DcLine("dc", "1", "3", -9, 9, 0.02),))
    periods = (Period(load_scale=0.4), Period())
    agenda = replace(scenario.agenda, periods=periods, horizon=2)
    return Trial(replace(scenario, agenda=agenda)).check().contents()


def in_last_period(**changes):
    def forge(ended):
        [last] = ended.later
        forged = {name: change(getattr(last, name)) for name, change in changes.items()}
        return replace(ended, later=(replace(last, **forged),))

    return forge


def in_receipt(change):
    return lambda ended: replace(
        ended, receipts={**ended.receipts, "g3": change(ended.receipts["g3"])}
    )


def in_last_plant(**changes):
    return in_receipt(
        lambda own: replace(own, plants=(*own.plants[:-1], replace(own.plants[-1], **changes)))
    )


FORGERIES = {
    "level": (in_last_period(levels_mwh=lambda old: {"g3": old["g3"] + 1}), "levels_mwh"),
    "discharge": (in_last_period(discharge_mw=lambda old: {"g3": old["g3"] + 1}), "discharge_mw"),
    "DC flow": (in_last_period(dc_flows=lambda old: {"dc": old["dc"]._replace(mw=1)}), "dc_flows"),
    "payment": (in_last_period(outcome=lambda old: replace(old, payment=old.mw)), "payment"),
    "lost period": (lambda ended: replace(ended, later=()), "out of turn"),
    "total": (in_receipt(lambda own: replace(own, payment=own.payment + 1)), "receipt of g3"),
    "status": (in_receipt(lambda own: replace(own, status="aborted")), "receipt of g3"),
    "lost plant": (in_receipt(lambda own: replace(own, plants=own.plants[1:])), "receipt of g3"),
    "plant's payment": (in_last_plant(payment=1.0), "receipt of g3"),
    "plant's output": (in_last_plant(mw=1.0), "receipt of g3"),
    "plant's price": (in_last_plant(price=1.0), "receipt of g3"),
}


@pytest.mark.parametrize("what", FORGERIES)
def test_it_catches_a_forgery_in_a_horizon(linked, what):
    forge, words = FORGERIES[what]
    records = tuple(forge(r) if isinstance(r, Ended) else r for r in linked.records)
    with pytest.raises(JournalError, match=words):
        audit(replace(linked, records=records))
