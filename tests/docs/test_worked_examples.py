"""The examples that open the mechanisms' pages. Each figure is worked by hand on its page."""

import re
from pathlib import Path

import pytest

import nashgrid

PAGES = Path(__file__).parents[2] / "docs" / "explanation" / "mechanisms"


def uniform(low, high):
    return {"kind": "uniform", "low": low, "high": high}


TWO_BUS = {
    "producers": {
        "west": {"bus": "west", "max_mw": 200, "cost": 10},
        "east": {"bus": "east", "max_mw": 200, "cost": 30},
    },
    "loads": {"town": {"bus": "east", "mw": 80}},
    "lines": {"tie": {"from": "west", "to": "east", "reactance_pu": 0.1, "limit_mw": 50}},
    "auction": {"value_of_lost_load": 100, "ex_post": True, "default_prior": uniform(0, 50)},
}
ASKS_29 = {"producers.west.strategy": {"name": "claim", "price": 29}}
EAST_IS_DEAR = {"producers.east.prior": uniform(25, 50)}
RENT_ROW = '| `rent = "%s"` | {west} | {east} | {town} | {kept} |'


def assert_says(page, claim, figures):
    """The page has this claim, with these figures in it: whole, but for the watchers' thirds."""
    assert all(abs(x - round(3 * x) / 3) < 0.01 for x in figures.values()), figures
    spelt = {name: f"{value:z,.0f}".replace("-", "−") for name, value in figures.items()}
    claim = re.escape(claim.format_map(spelt))
    assert re.search(rf"{claim}(?![,.]?\d)", " ".join((PAGES / f"{page}.md").read_text().split()))


@pytest.mark.parametrize(
    ("mechanism", "changes", "claim"),
    [
        *(("network", {"rent": to}, RENT_ROW % to) for to in ("watchers", "loads", "operator")),
        ("nodal", {}, "get {west} and {east} $/h, the town pays {bill}, and the ISO keeps {kept}"),
        ("nodal", ASKS_29, "offering 29, the western producer would get {west}"),
        ("uniform", {}, "the west supplies all {west_mw} MW at {west_price} $/MWh"),
        ("pay-as-bid", {}, "honest producers get {west} and {east} $/h"),
        ("pay-as-bid", ASKS_29, "sells the same {west_mw} MW for {west}"),
        ("vcg", {}, "its offered {energy} plus the {pivot} that it saves"),
        ("vcg", ASKS_29, "brings it the same {west}"),
        ("bertrand", {}, "{west} $/h at an honest 10"),
        ("bertrand", ASKS_29, "and {west} at 29"),
        ("information-rent", {}, "claimed {energy} $/h, plus a rent of {west_mw} × (30 − 10)"),
        ("information-rent", {}, "paid the top of the range: {east} $/h"),
        ("optimal-auction", EAST_IS_DEAR, "its {west_mw} MW are paid {west} $/h"),
    ],
)
def test_the_two_bus_example(mechanism, changes, claim):
    scenario = nashgrid.load(nashgrid.load(TWO_BUS), changes, mechanism=mechanism)
    result = nashgrid.run(scenario, in_process=True)
    paid, west = {p.id: p.payment for p in result.participants}, result.participant("west")
    figures = paid | west.charges | {"bill": -paid["town"], "kept": result.budget_surplus}
    figures |= {"west_mw": west.mw, "west_price": result.prices["west"]}
    assert_says(mechanism, claim, figures)
    if mechanism == "information-rent":
        assert west.charges["information_rent"] == pytest.approx(50 * (30 - 10))


def pool(mechanism, costs, **keys):
    producers = {f"g{k}": {"max_mw": 100, "cost": cost} for k, cost in enumerate(costs)}
    return nashgrid.load({"mechanism": mechanism, "producers": producers, **keys})


def falling_from(price):
    return {"kind": "linear", "choke_price": price, "slope": 1}


def price_and_outputs(scenario):
    result = nashgrid.run(scenario, in_process=True)
    return {"price": result.buses[0].price} | result.dispatch_mw


def test_the_pools():
    half, whole = {"quadratic": 0.5}, {"quadratic": 1}
    inelastic = price_and_outputs(pool("pool-inelastic", [half, whole], loads={"town": 30}))
    assert_says("pool-inelastic", "at {price} $/MWh, with {g0} and {g1} MW", inelastic)
    elastic = price_and_outputs(pool("pool-elastic", [half] * 3, demand=falling_from(40)))
    for name in ("g0", "g1", "g2"):
        assert_says("pool-elastic", f"demand at {{price}} $/MWh, with {{{name}}} MW each", elastic)


def test_cournot():
    duopoly = pool("cournot", [10, 10], demand=falling_from(100), strategy="cournot-reply")
    claim = "makes {g0} MW, the other does best with {g1} too, and the price is {price}"
    assert_says("cournot", claim, price_and_outputs(duopoly.repeated(30)))
