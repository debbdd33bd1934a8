"""Days that cannot be scheduled, are refused, run out of time, are stopped, or are forged."""

import math
import re
from dataclasses import replace
from threading import Event

import pytest

import nashgrid
from iso_server.history.records import Called
from iso_server.journal.audit import audit
from iso_server.journal.writer import JournalError, read_journal
from mechanisms import progress
from mechanisms.commitment import search
from mechanisms.sealed.nodal import Nodal
from nashgrid.api import execute
from nashgrid.cli.progress import describe
from nashgrid.launch.play import Stopped
from tests.commitment.days import BLOCK, RESERVE, TWO_PEAKS, with_block
from tests.horizon.days import run
from tests.support.journals import journalled

ON = {"initial_h": 1, "initial_mw": 80}
IMPOSSIBLE = [
    (
        with_block([100, 200], min_down_h=8),
        "50 MW at bus 1 in period 2.*the minimum down time of block",
    ),
    (
        with_block([100, 30], **ON, min_up_h=3),
        r"nowhere to go \(10 MW at bus 1 in period 2\).*the minimum up time of block",
    ),
    (with_block([100, 30], must_run=True), "period 2.*block must run"),
    (
        with_block([100, 100], must_run=True, min_down_h=8),
        "block in period 1 must run, but its minimum down time",
    ),
    (
        with_block([100, 100, 100], must_run=True, energy_mwh=100),
        "block in period 3 cannot keep its own limits",
    ),
    (
        with_block([100, 200], {"reserves": {"spin": {"mw": 50}}}),
        "the reserve spin is short by 20 MW in period 2",
    ),
    (RESERVE | {"reserves": {"spin": {"mw": 90}}}, "the reserve spin is short by 10 MW"),
]


@pytest.mark.parametrize(("day", "reason"), IMPOSSIBLE)
def test_an_impossible_day_names_the_plant_or_reserve_and_the_period(day, reason):
    result = run(day)
    assert result.status == "infeasible" and not result.participants
    assert re.search(reason, result.reason), result.reason


LINE = {"from": 1, "to": 2, "reactance_pu": 0.1, "resistance_pu": 0.01}


@pytest.mark.parametrize("day", [BLOCK, RESERVE])
@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        *(
            ({"mechanism": name}, "use nodal, uniform")
            for name in ("network", "pool-inelastic", "bertrand", "information-rent")
        ),
        ({"mechanism": "vcg", "session": {"process": "guided"}}, "sealed vcg"),
        ({"demand": {"kind": "linear", "choke_price": 90, "slope": 1}}, "use consumers"),
    ],
)
def test_what_cannot_be_combined_says_what_to_use(day, keys, advice):
    with pytest.raises(nashgrid.InputError, match=advice):
        run(day | keys)


def test_losses_are_refused_where_the_lines_count():
    plants = {name: own | {"bus": 1} for name, own in BLOCK["producers"].items()}
    day = BLOCK | {"buses": [1, 2], "lines": {"l": LINE}, "producers": plants, "losses": True}
    day["loads"] = {"town": {"bus": 2, "mw": 100}}
    with pytest.raises(nashgrid.InputError, match="losses = false"):
        run(day)
    assert run(day, mechanism="uniform").status == "settled"


def test_verify_says_that_it_checked_nothing():
    result = run(BLOCK, verify=True)
    assert result.verification is None and "nothing was verified" in result.notes[-1]


def test_with_no_schedule_in_time_no_money_moves():
    result = run(TWO_PEAKS, time_limit_s=1e-9)
    assert result.status == "not_converged" and "time_limit_s" in result.reason
    assert not any(period.participants for period in result.periods)


def test_a_search_that_runs_out_of_time_settles_its_best_and_says_the_gap(monkeypatch):
    dive = search.Search._dive

    def dive_until_the_limit(self, shares):
        dive(self, shares)
        self._deadline = -math.inf

    monkeypatch.setattr(search, "_FEW_DECISIONS", 0)
    monkeypatch.setattr(search, "_CUT_ROUNDS", 0)
    monkeypatch.setattr(search.Search, "_dive", dive_until_the_limit)
    result = run(BLOCK)
    # The relaxation gives the last 30 MW for 45 $/MWh.
    assert result.mip_gap == pytest.approx(850 / 4200)
    assert result.status == "settled" and "time limit" in result.notes[0]


def test_progress_shows_the_gap_and_a_stop_reaches_into_the_search(monkeypatch):
    monkeypatch.setattr(progress, "TICK_S", 0)
    stop, seen = Event(), []

    def watch(now):
        if now.gap is not None:
            seen.append(describe(now))
            stop.set()

    with pytest.raises(Stopped):
        execute(TWO_PEAKS, {"pricing": "convex-hull"}, True, False, None, watch=watch, stop=stop)
    assert len(seen) == 1 and ", gap " in seen[0]


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    scenario = nashgrid.load(TWO_PEAKS | {"reserves": {"spin": {"mw": 5}}})
    return read_journal(journalled(scenario, tmp_path_factory.mktemp("day")))


def test_an_audit_does_not_search_again(journal, monkeypatch):
    monkeypatch.delattr(search.Search, "run")
    assert [ending.status for ending in audit(journal).endings] == ["settled"] * 4


# The participants are base, mid, peaker and town, period by period.
FORGERIES = [
    ({"on": {9: 0}}, "schedule of mid in period 3 is not one that it offered"),
    ({"mw": {4: 90, 5: 60}}, "not what the offers give"),
    ({"price": {1: 36}}, "not the marginal ones"),
    ({"price": {1: 36}, "marginal_price": {1: 36}}, "not what the offers give"),
    (
        {"on": {9: 0}, "mw": {8: 90, 9: 0}, "reserve_mw": {8: 5, 9: 0, 10: 0}},
        "minimum up time of mid",
    ),
    ({"mip_gap": {0: math.nan}}, "NaN"),
]


@pytest.mark.parametrize(("changes", "words"), FORGERIES)
def test_an_audit_catches_a_forged_schedule(journal, changes, words):
    def forged(called):
        decided = {name: values.copy() for name, values in called.decided.items()}
        for name, entries in changes.items():
            decided[name][[*entries]] = [*entries.values()]
        return replace(called, decided=decided)

    records = tuple(forged(r) if isinstance(r, Called) else r for r in journal.records)
    with pytest.raises(JournalError, match=words):
        audit(replace(journal, records=records))


@pytest.mark.parametrize(
    ("limits", "breach"),
    [
        ({"min_up_h": 2}, "the minimum up time of block in period 2"),
        ({"min_down_h": 2}, "the minimum down time of block in period 3"),
        ({"start_mw": 60}, "the start limit of block"),
        ({"stop_mw": 60}, "the stop limit of block in period 2"),
        ({"must_run": True}, "the duty to run of block in period 2"),
    ],
)
def test_the_physical_check_holds_a_schedule_to_the_plants_limits(limits, breach, monkeypatch):
    """The schedule is that of a block with no limits, which runs in periods 1 and 3 alone."""
    settle, kept = Nodal.settle_decided, []
    monkeypatch.setattr(Nodal, "settle_decided", lambda *a: kept.append(settle(*a)) or kept[0])
    run(with_block([170, 50, 170], start_cost=10))
    result = run(with_block([170, 50, 170], start_cost=10, **limits))
    assert result.status == "not_converged" and breach in result.reason
