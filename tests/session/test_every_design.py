"""What every registered mechanism must do, under each of its processes, on one small script."""

from functools import cache

import pytest
from pytest import approx

import nashgrid
from iso_server.journal.audit import audit
from iso_server.journal.writer import read_journal
from mechanisms.registry import MECHANISMS, rules_class
from nashgrid.analysis.public import public_result
from nashgrid.result_file import json_pieces, read_result
from tests.support.journals import journalled

MARKET = {
    "lines": {"tie": {"from": "west", "to": "east", "reactance_pu": 0.1, "limit_mw": 50}},
    "producers": {
        "hydro": {"bus": "west", "max_mw": 100, "cost": 10},
        "coal": {"bus": "east", "max_mw": 100, "cost": 30},
        "gas": {"bus": "east", "max_mw": 100, "cost": 45},
    },
    "loads": {"town": {"bus": "east", "mw": 80}},
    "auction": {"draws": 64, "default_prior": {"kind": "uniform", "low": 0, "high": 60}},
    "periods": [{"hours": 2, "load_scale": 0.5}, {"hours": 0.5}],
}
DEMAND = {"demand": {"kind": "linear", "choke_price": 60, "slope": 2}}
NEEDS = {"pool-elastic": DEMAND, "cournot": DEMAND}
DESIGNS = [(name, process) for name in MECHANISMS for process in rules_class(name).processes]

pytestmark = pytest.mark.parametrize(("mechanism", "process"), DESIGNS)


def scenario(mechanism, process):
    keys = MARKET | NEEDS.get(mechanism, {}) | {"mechanism": mechanism}
    return nashgrid.load(keys).with_options(process=process)


@cache
def played(mechanism, process):
    return nashgrid.run(scenario(mechanism, process), in_process=True)


def test_it_settles_in_balance_and_charges_sum_to_payments(mechanism, process):
    result = played(mechanism, process)
    assert [period.status for period in result.periods] == ["settled"] * 2
    assert result.totals.participant("town").mwh == approx(-(2 * 40 + 0.5 * 80))
    for period in result.periods:
        assert sum(period.dispatch_mw.values()) == approx(0, abs=1e-3)
        assert sum(p.payment for p in period.participants) == approx(
            -period.budget_surplus, abs=1e-6
        )
        for party in period.participants:
            assert sum(party.charges.values()) == approx(party.payment, abs=1e-9)


def test_an_overload_is_listed_if_and_only_if_there_is_one(mechanism, process):
    for period in played(mechanism, process).periods:
        sent_mw = period.dispatch_mw["hydro"]
        expected = [approx(sent_mw)] if sent_mw > 50.001 else []
        assert [line.mw for line in period.overloaded_lines] == expected


def test_its_journal_audits_and_gives_the_same_money(mechanism, process, tmp_path):
    own = scenario(mechanism, process)
    contents = read_journal(journalled(own, tmp_path))
    assert contents.header.agenda == own.agenda
    public, full = public_result(own.agenda, audit(contents).endings), played(mechanism, process)
    assert [p.charges for p in public.participants] == [p.charges for p in full.participants]
    assert public.totals.consumer_payment == full.totals.consumer_payment
    assert public.totals.cost is None


def test_its_result_reads_back(mechanism, process, tmp_path):
    (tmp_path / "result.json").write_text("".join(json_pieces(played(mechanism, process))))
    assert read_result(tmp_path / "result.json") == played(mechanism, process)


def test_real_processes_settle_alike(mechanism, process):
    apart = nashgrid.run(scenario(mechanism, process)).totals
    for party in played(mechanism, process).totals.participants:
        assert apart.participant(party.id).mwh == approx(party.mwh, abs=1e-2)
        assert apart.participant(party.id).payment == approx(party.payment, rel=1e-4, abs=0.1)
