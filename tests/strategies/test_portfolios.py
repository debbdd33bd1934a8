"""The shipped strategies for firms, stores and horizons, against hand values."""

import pytest
from pytest import approx

import nashgrid
from mechanisms.model.costs import PiecewiseLinear, Polynomial, Supply
from producer_client import Strategy
from producer_client.strategies.fleet import JointSupply
from tests.horizon.days import BATTERY, RAMP, column, one_bus, plant, prices, run

FIRM = one_bus(
    [80],
    {"a": plant(50, 10), "b": plant(50, 20), "rival": plant(100, 35)},
    firms={"acme": {"plants": ["a", "b"]}},
)
BOTH = pytest.mark.parametrize("mechanism", ["network", "nodal"])


def play(day, owner, strategy, mechanism="network", **options):
    scenario = nashgrid.load(day).with_producer(owner, strategy=strategy, **options)
    return run(scenario, mechanism=mechanism)


@BOTH
@pytest.mark.parametrize(
    ("strategy", "options", "mw", "price"),
    [
        ("markup", {"factor": 1.5}, [50, 30], 30),
        ("withholding", {"fraction": 0.4}, [30, 30], 35),
        ("claim", {"price": 40}, [0, 0], 35),
        ("offer", {"plants": {"a": {"price": 25}}}, [30, 50], 25),
    ],
)
def test_a_strategy_reaches_each_plant_of_a_firm(mechanism, strategy, options, mw, price):
    result = play(FIRM, "acme", strategy, mechanism, **options)
    assert [result.dispatch_mw[name] for name in "ab"] == approx(mw, abs=1e-4)
    assert prices(result) == approx([price])


@BOTH
@pytest.mark.parametrize(
    ("strategy", "options", "peak_price", "sold_mw"),
    [
        ("markup", {"factor": 3}, 25 + 6, 20),
        ("claim", {"price": 10}, 25 + 10, 20),
        ("withholding", {"fraction": 0.5}, 70, 20 * 0.64),
    ],
)
def test_a_stores_strategy_leaves_charging_free(mechanism, strategy, options, peak_price, sold_mw):
    result = play(BATTERY, "battery", strategy, mechanism, **options)
    assert prices(result) == approx([16, peak_price, 16])
    assert column(result, "battery")[1] == approx(sold_mw)


@pytest.mark.parametrize(("hours", "bid"), [([1, 1], 20), ([1, 3], 15)])
def test_the_learner_judges_a_factor_by_the_whole_horizon(hours, bid):
    """A bid of 20 earns 500 $/h in the first period alone, and 15 earns 250 and then 100."""
    producers = {"a": plant(60, 10), "b": plant(60, 18), "rival": plant(100, 35)}
    day = one_bus([50, 20] * 4, producers, hours=hours * 4, horizon=2)
    for period in day["periods"][::2]:
        period["absent"] = ["b"]
    result = play(day, "a", "learner", "pay-as-bid", levels=3, exploration=0)
    assert column(result, "a", "payment")[-2] == approx(50 * bid)


class Recorder(Strategy):
    def __init__(self):
        self.seen = []

    def learn(self, position, receipt):
        brief = position.seat.brief
        self.seen.append((position.plant, brief.period, len(position.portfolio), receipt.price))


def test_a_strategy_sees_each_of_its_own_plants_and_no_other():
    given = Recorder()
    day = FIRM | {"horizon": 2, "periods": [{"load_scale": 30}, {"load_scale": 80}]}
    played = play(day, "acme", given).strategies["acme"]
    expected = [("a", 0, 4, 10), ("b", 0, 4, 10), ("a", 1, 4, 20), ("b", 1, 4, 20)]
    assert (played.seen, given.seen) == ([approx(own) for own in expected], [])


@pytest.mark.parametrize(
    ("day", "owner"),
    [
        (FIRM, "acme"),
        (BATTERY, "battery"),
        (RAMP, "slow"),
        (one_bus([50], {"a": plant(90, 10, energy_mwh=20), "b": plant(90, 20)}), "a"),
    ],
)
def test_best_response_refuses_plants_that_depend_on_each_other(day, owner):
    with pytest.raises(nashgrid.InputError, match="best-response strategy plays one plant"):
        play(day, owner, "best-response")


def test_best_response_plays_an_unlinked_plant_through_a_horizon():
    assert prices(play(BATTERY, "base", "best-response")) == approx([16, 27, 16], abs=1e-3)


@pytest.mark.parametrize("fixed_mw", [0, 6])
def test_a_firm_replies_as_one_cournot_player(fixed_mw):
    """Its marginal cost is 10 + q, for q = a + b with a = 2 b. The price is 100 less the total.

    So 100 - 2 q - r - 2 fixed = 10 + q for the firm, and 100 - q - 2 r - fixed = 20 for its rival.
    """
    producers = {
        "a": plant(80, {"linear": 10, "quadratic": 0.75}),
        "rival": plant(80, 20),
        "b": plant(80, {"linear": 10, "quadratic": 1.5}),
        "chp": plant(fixed_mw, 0, min_mw=fixed_mw),
    }
    day = {
        "mechanism": "cournot",
        "plays": 14,
        "strategy": "cournot-reply",
        "demand": {"kind": "linear", "choke_price": 100, "slope": 1},
        "producers": producers,
        "firms": {"acme": {"plants": ["a", "b", "chp"]}},
    }
    mw, q = run(day).dispatch_mw, (100 - 3 * fixed_mw) / 5
    expected = [2 * q / 3, q / 3, (80 - fixed_mw - q) / 2]
    assert [mw["a"], mw["b"], mw["rival"]] == approx(expected, abs=1e-2)


def test_a_fleet_fills_its_cheapest_plants_first():
    stepped = PiecewiseLinear(((0, 0), (10, 50), (30, 650)))
    fleet = JointSupply(
        {"flat": Supply(Polynomial((0, 20)), 2, 12), "stepped": Supply(stepped, 0, 30)}
    )
    assert [[*fleet.split(mw).values()] for mw in (0, 7, 17, 30, 99)] == [
        approx(mw) for mw in ([2, 0], [2, 5], [7, 10], [12, 18], [12, 30])
    ]
    assert (fleet.value(17), fleet.marginal(17)) == approx((140 + 50, 20))
