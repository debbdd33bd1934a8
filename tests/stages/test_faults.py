"""Stages under restarts, silence, released clients and forged journals."""

from dataclasses import replace

import pytest
from pytest import approx

import nashgrid
from iso_server.history.records import Ended, FellSilent, StageCleared
from iso_server.journal.audit import audit
from iso_server.journal.inspection import inspect_journal
from iso_server.journal.reader import JournalError
from iso_server.journal.writer import Contents, Header
from mechanisms.exchange import Brief, Receipt
from nashgrid.cli.deployment.statements import entries, sentences
from protos.codec import encode_from_iso
from tests.support.journals import journalled, rewrite
from tests.support.simulation import Simulation
from tests.support.soak import seeds
from tests.support.stages import CALM, RIGHT, Table, paid, played

FIRMS = {"firms": {"thermal": {"plants": ["coal", "gas"]}}}
STORE = {"storage": {"battery": {"max_mw": 5, "capacity_mwh": 5, "initial_mwh": 5, "final_mwh": 0}}}
SCENARIOS = {
    "market": lambda: nashgrid.load("inc-dec"),
    "as-offered": lambda: nashgrid.load("inc-dec", redispatch="as-offered"),
    "real time": lambda: nashgrid.load("two-settlement", **FIRMS, **STORE),
    "rights": lambda: nashgrid.load(RIGHT),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_restart_after_any_record_pays_the_same_once(name):
    scenario = SCENARIOS[name]()
    whole = Table(scenario)
    cuts = [k for k, r in enumerate(whole.records) if isinstance(r, StageCleared)]
    for cut in {1, 3, *(k + step for k in cuts[:3] + cuts[-1:] for step in (0, 1, 2))}:
        resumed = Table(scenario, whole.records[:cut])
        assert resumed.payments() == whole.payments()
        assert sum(isinstance(record, Ended) for record in resumed.records) == 1
        for agent in resumed.agents.values():
            [statement] = agent.statements
            assert not statement.objection
            assert statement.recomputed_payment == approx(statement.receipt.payment)


def test_receipts_hold_every_charge():
    scenario = SCENARIOS["real time"]()
    totals, agents = played(scenario).totals, Table(scenario).agents
    for owner, plants in {"thermal": ["coal", "gas"], "wind": ["wind"]}.items():
        due = sum(totals.participant(plant).payment for plant in plants)
        assert 3 * agents[owner].statements[0].receipt.payment == approx(due)


@pytest.mark.parametrize("seed", seeds(12, 400))
def test_lost_frames_and_crashes_change_no_settlement(seed):
    scenario = nashgrid.load("two-settlement")
    world = Simulation(scenario, seed).run()
    [ended] = [record for record in world.disk if isinstance(record, Ended)]
    audit(Contents(Header("test", scenario.agenda), tuple(world.disk), ""))
    if any(isinstance(record, StageCleared) for record in world.disk):
        # Honest offers are the same in both stages, so a stand-in changes nothing either.
        payments = [own.outcome.payment.round(6).tolist() for own in ended.endings]
        assert [amount for own in payments for amount in own] == Table(scenario).payments()


@pytest.mark.parametrize("policy", ["abort", "continue"])
def test_an_owner_that_falls_silent_keeps_what_it_owes(policy):
    scenario = nashgrid.load(CALM, periods=CALM["periods"] * 2).with_options(on_absence=policy)
    table = Table(scenario, hears=lambda name, brief: name != "wind" or brief.stage == "day-ahead")
    first, second = table.endings
    assert first.outcome.payment.tolist() == approx([-2200, 4000, 1200, -3000])
    assert "wind did not answer within 60 s, so its day-ahead offer stood in" in first.notes[0]
    assert [r.participant for r in table.records if isinstance(r, FellSilent)] == ["wind"]
    assert table.agents["wind"].statements[0].receipt.payment == approx(-2200)
    assert (second.status, list(second.dropped)) == (
        ("aborted", []) if policy == "abort" else ("settled", ["wind"])
    )


def test_a_refused_second_offer_is_replaced_by_the_first():
    lies = {"day-ahead": {"price": 23}, "redispatch": {"price": 5000}}
    result = played(
        "inc-dec", producers={"diesel": {"strategy": {"name": "offer", "stages": lies}}}
    )
    assert result.dispatch_mw["diesel"] == approx(25)
    assert "diesel was refused" in result.notes[0]


def test_nobody_hears_of_real_time_early():
    """Until the interval in which two scenarios part, every frame is the same to the byte."""
    same = [{"total_mw": 140}]
    tables = [
        Table(nashgrid.load(CALM, horizon=2, periods=[{"real_time": [*same, last]}, {}]))
        for last in ({}, {"ranges_mw": {"wind": [0, 30]}, "total_mw": 170})
    ]
    for name in ("wind", "coal", "gas"):
        one, other = ([*map(encode_from_iso, table.frames[name])] for table in tables)
        briefs = [f for f in tables[0].frames[name] if isinstance(f, Brief)]
        parting = tables[0].frames[name].index(briefs[2])
        assert one[:parting] == other[:parting] and one != other


def test_a_party_learns_its_schedule_before_it_offers_again():
    _, _, notice, brief, *_ = Table(nashgrid.load(CALM)).frames["coal"]
    assert isinstance(notice, Receipt) and notice.stage == "day-ahead"
    assert (notice.mw, notice.price, notice.payment) == approx((50, 20, 0))
    assert (brief.stage, brief.scheduled_mw, brief.scheduled_price) == ("real-time", 50, 20)


@pytest.mark.parametrize(
    ("source", "name", "cause"),
    [(CALM, "gas", "clears in stages"), (RIGHT, "local", "holds a contract or a right")],
)
def test_a_released_client_is_told_why_it_cannot_play(source, name, cause):
    table = Table(nashgrid.load(source), revisions={name: 1})
    assert cause in table.frames[name][0].reason


def test_a_released_client_plays_beside_the_holder_of_a_right():
    assert Table(nashgrid.load(RIGHT), revisions={"hydro": 1}).endings[0].status == "settled"


def forged_stage(records, _):
    k, last = [(k, e) for k, e in enumerate(records) if isinstance(e, StageCleared)][-1]
    records[k] = replace(last, outcome=replace(last.outcome, bus_price=last.outcome.bus_price + 1))


def skipped_stage(records, _):
    records.remove([e for e in records if isinstance(e, StageCleared)][-1])


def forged_charge(records, _):
    k, ended = next((k, e) for k, e in enumerate(records) if isinstance(e, Ended))
    receipt = replace(ended.receipts["wind"], charges={"real_time": 0.0})
    records[k] = replace(ended, receipts={**ended.receipts, "wind": receipt})


@pytest.mark.parametrize(
    ("forge", "cause"),
    [
        (forged_stage, "real-time stage's bus_price"),
        (skipped_stage, "before all its stages"),
        (forged_charge, "receipt of wind"),
    ],
)
def test_an_audit_finds_a_forged_stage(forge, cause, tmp_path):
    path = journalled(nashgrid.load(CALM), tmp_path)
    with pytest.raises(JournalError, match=cause):
        inspect_journal(rewrite(path, tmp_path / "forged.db", forge))


def test_real_processes_settle_in_stages_and_the_journal_audits(tmp_path):
    result = nashgrid.run("two-settlement", out=tmp_path)
    assert paid(result) == approx(paid(played("two-settlement")))
    endings = inspect_journal(tmp_path / "journal.db").endings
    assert [len(ending.stages) for ending in endings] == [2, 5, 3]


def test_a_party_is_told_which_charges_it_has_not_recomputed():
    [statement] = Table(nashgrid.load(CALM)).agents["wind"].statements
    [sentence] = sentences("wind", statement)
    assert "paid -2200.00 $/h" in sentence and "as announced: real_time -4200.00" in sentence
    assert entries(statement)[0]["charges"] == approx({"real_time": -4200})
