"""One bidder must not be able to stop a market, or to loosen it for everyone."""

import numpy as np
import pytest

import nashgrid
from iso_server.journal.inspection import inspect_journal
from producer_client import Answer, Message, Strategy

PRODUCERS = {"a": {"max_mw": 200, "cost": 10}, "b": {"max_mw": 200, "cost": 30}}


class Offers(Strategy):
    def __init__(self, mw, price):
        self.message = Message(np.array(mw, dtype=float), np.array(price, dtype=float))

    def answer(self, position, posed, turn):
        if position.seat.brief.side == "charge":
            return super().answer(position, posed, turn)
        return Answer(self.message)


def run(**keys):
    market = {"producers": PRODUCERS, "loads": {"town": 80}, "mechanism": "nodal"}
    return nashgrid.run(market | keys, in_process=True, on_absence="continue")


@pytest.mark.parametrize("max_mw", [0.01, 9e8])
def test_a_store_that_must_sell_what_it_cannot_hold_is_dropped(max_mw):
    store = {"max_mw": max_mw, "max_charge_mw": 0.001, "capacity_mwh": 0.001}
    store["strategy"] = Offers([0.01], [0])
    result = run(horizon=2, periods=[{}, {}], storage={"toy": store})
    assert "keeps the level of toy" in result.dropped["toy"]
    assert [period.dispatch_mw["a"] for period in result.periods] == pytest.approx([80, 80])


@pytest.mark.parametrize("mechanism", ["nodal", "vcg", "pay-as-bid"])
def test_a_block_of_the_least_width_does_not_overflow(mechanism):
    toy = {"max_mw": 1, "cost": 50, "strategy": Offers([0, 5e-324, 1], [-1000, 50, 50])}
    lines = {"line": {"from": 1, "to": 2, "reactance_pu": 0.1, "limit_mw": 50}}
    buses = {"a": 1, "b": 2, "toy": 2}
    producers = {
        name: own | {"bus": buses[name]} for name, own in (PRODUCERS | {"toy": toy}).items()
    }
    town = {"town": {"bus": 2, "mw": 80}}
    result = run(
        mechanism=mechanism, producers=producers, lines=lines, loads=town, value_of_lost_load=900
    )
    assert result.dispatch_mw == pytest.approx({"a": 50, "b": 30, "toy": 0, "town": -80})


def test_vcg_prices_a_purchase_that_insists_at_the_value_of_lost_load():
    producers = {"a": {"max_mw": 200, "cost": 10}, "b": {"max_mw": 40, "cost": 30}}
    mill = {"max_mw": 60, "value": 99, "strategy": Offers([-60], [0])}
    result = run(
        mechanism="vcg", producers=producers, consumers={"mill": mill}, value_of_lost_load=1000
    )
    # Without a, b makes 40 MW at 30 $/MWh and the other 100 MW are lost.
    assert result.participant("a").payment == pytest.approx(40 * 30 + 100 * 1000)


@pytest.mark.parametrize("process", ["guided", "local"])
def test_an_idle_giant_loosens_no_tolerance(process):
    giants = {"shell": {"bus": 3, "max_mw": 9e8, "cost": 29}}
    producers = {"a": PRODUCERS["a"] | {"bus": 1}, "b": PRODUCERS["b"] | {"bus": 2}} | giants
    result = run(
        mechanism="network",
        session={"process": process},
        buses=[1, 2, 3],
        lines={"line": {"from": 1, "to": 2, "reactance_pu": 0.1, "limit_mw": 50}},
        producers=producers,
        consumers={"sink": {"bus": 3, "max_mw": 9e8, "value": 1}},
        loads={"town": {"bus": 2, "mw": 80}},
    )
    served = {"a": 50, "b": 30, "shell": 0, "sink": 0, "town": -80}
    assert result.dispatch_mw == pytest.approx(served, abs=0.01)
    assert result.participant("a").allowed_gain <= 1e-4 * 30 * 200


def test_vcg_refuses_a_bidder_that_shares_the_bill():
    consumers = {"mill": {"min_mw": 20, "max_mw": 20, "value": 99}}
    with pytest.raises(nashgrid.InputError, match="take mill out of the firm"):
        run(mechanism="vcg", consumers=consumers, firms={"acme": {"plants": ["a", "mill"]}})


def test_an_id_like_the_end_of_a_dc_line_does_not_spoil_the_audit(tmp_path):
    fixed = {"link (from)": {"bus": 1, "min_mw": 5, "max_mw": 5, "cost": 0}}
    market = {
        "buses": [1, 2],
        "producers": {"a": PRODUCERS["a"] | {"bus": 1}} | fixed,
        "dc_lines": {"link": {"from": 1, "to": 2, "max_mw": 100}},
        "loads": {"town": {"bus": 2, "mw": 80}},
    }
    nashgrid.run(market, in_process=True, out=tmp_path)
    [ending] = inspect_journal(tmp_path / "journal.db").endings
    assert ending.outcome.mw == pytest.approx([75, 5, -80])
