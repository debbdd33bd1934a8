import json
import pickle
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx

import nashgrid
from nashgrid.report.views.headline import figures
from nashgrid.report.views.sections import summary
from nashgrid.report.views.terminal import _DISPLAY
from nashgrid.result_file import read_result
from tests.report.by_hand import LINKED
from tests.support.commands import command

MARKET = {
    "mechanism": "uniform",
    "producers": {"coal": {"max_mw": 100, "cost": 30}, "gas": {"max_mw": 200, "cost": 50}},
    "loads": {"town": 80},
}


def run(**keys):
    return nashgrid.run(MARKET | keys, in_process=True)


# Above 24 periods, a result makes its rows when they are read, and in the end keeps none.
@pytest.mark.parametrize("days", [1, 9, 11])
def test_totals_weigh_the_settled_periods_by_their_hours(days, monkeypatch):
    monkeypatch.setattr("nashgrid.analysis.public._MOST_KEPT_PERIODS", 30)
    day = [{"hours": 6}, {"hours": 0.5, "load_scale": 2}, {"load_scale": 10}]
    result = run(periods=day * days)
    totals = pickle.loads(pickle.dumps(result)).totals
    assert totals.cost == approx(days * (6 * 80 * 30 + 0.5 * (100 * 30 + 60 * 50)))
    assert totals.consumer_payment == approx(days * (6 * 80 * 30 + 0.5 * 160 * 50))
    coal = {"id": "coal", "mwh": days * 530, "payment": days * 16_900, "profit": days * 1000}
    assert result.to_dict()["totals"]["participants"][0] == approx(coal)
    assert totals.participant("town").profit is None
    assert list(result.to_pandas()["totals"]["injection (MWh)"] / days) == approx([530, 30, -560])


def test_one_periods_totals_are_sums_and_its_headline_is_rates():
    result = run(periods=[{"hours": 0.25}])
    assert (result.totals.cost, result.total_cost) == approx((600, 2400))
    assert "Consumers pay 2,400.00 $/h" in figures(result)


def test_a_negative_load_is_netted_against_what_consumers_pay():
    assert run(loads={"town": 100, "rooftops": -40}).totals.consumer_payment == approx(60 * 30)


def test_a_run_that_never_settles_has_empty_totals():
    totals = run(loads={"town": 1000}).to_dict()["totals"]
    assert totals == {"cost": None, "consumer_payment": 0, "participants": []}


def test_the_isos_totals_hold_no_cost(tmp_path):
    nashgrid.run(MARKET, in_process=True, out=tmp_path)
    assert command("report", tmp_path / "journal.db").returncode == 0
    totals = json.loads((tmp_path / "public" / "result.json").read_text())["totals"]
    assert (totals["cost"], totals["consumer_payment"]) == (None, approx(2400))
    assert [party["profit"] for party in totals["participants"]] == [None] * 3


def test_a_released_file_gains_totals_and_charges():
    result = read_result(Path(__file__).parents[1] / "samples" / "result_v1.json")
    # 40 MW at 10 $/MWh for six hours, then 50 MW at 10 and 30 MW at 30 for half an hour.
    assert result.totals.cost == approx(6 * 400 + 0.5 * 1400)
    for party in result.periods[1].participants:
        assert party.charges.get("rent", 0) == party.rent
        assert sum(party.charges.values()) == approx(party.payment)


def test_a_designs_own_charges_get_columns():
    def with_fee(period):
        coal, *others = period.participants
        paid = {"payment": coal.payment + 8, "charges": {**coal.charges, "make_whole": 8.0}}
        return replace(period, participants=(replace(coal, **paid), *others))

    script = replace(LINKED, periods=tuple(map(with_fee, LINKED.periods)))
    for result, amount in ((script, 8 * 3.5), (script.periods[0], 8)):
        _, table = summary(result, _DISPLAY)[0].blocks
        assert table.values("make whole") == [amount, None, None]
        assert table.values("energy")[0] == table.values("payment")[0] - amount


def test_vcg_names_the_offered_cost_and_the_pivot():
    # Gas would make coal's 80 MW at 50 $/MWh.
    coal = run(mechanism="vcg").participant("coal")
    assert coal.charges == approx({"energy": 80 * 30, "pivot": 80 * (50 - 30)})


@pytest.mark.parametrize(
    ("limit", "limit_mw"), [({"limit_mw": 50}, 50), ({"max_angle_deg": 1}, None)]
)
def test_an_overloaded_line_is_listed_noted_and_shown(limit, limit_mw):
    result = run(
        lines={"tie": {"from": "west", "to": "east", "reactance_pu": 0.1, **limit}},
        producers={"coal": {"bus": "west", "max_mw": 100, "cost": 30}},
        loads={"town": {"bus": "east", "mw": 80}},
        periods=[{"load_scale": 0.1}, {}],
    )
    light, heavy = result.to_dict()["periods"]
    tie = {"id": "tie", "from": "west", "to": "east", "mw": approx(80), "limit_mw": limit_mw}
    assert (light["overloaded_lines"], heavy["overloaded_lines"]) == ([], [tie])
    assert any("line tie takes 80 MW" in note for note in heavy["notes"])
    [(_, table)] = (s.blocks for s in summary(result, _DISPLAY) if s.title == "Overloaded lines")
    assert table.select("period", "line").rows == [["2", "tie"]]
