"""Nobody profits by spoiling a market, or by naming a price for MW that it has no choice about."""

import math
from dataclasses import replace
from itertools import cycle

import pytest
from pytest import approx

import nashgrid
from iso_server.history.records import FellSilent, Judged
from iso_server.journal.audit import audit
from mechanisms.exchange import LARGEST_NUMBER, stated_gain
from nashgrid.analysis.public import public_result
from producer_client import Answer, Message, Polynomial, Strategy, Supply
from tests.horizon.days import one_bus, plant, run, store
from tests.liars.trial import Trial

# Coal must run, and loses 1,500 $ at night. The day pays it 6,000.
NIGHT_AND_DAY = one_bus(
    [80, 250],
    {"wind": plant(100, 10), "coal": plant(100, 40, min_mw=50), "peak": plant(200, 100)},
    horizon=1,
)


class Stalling(Strategy):
    """Honest until a call shows it a loss."""

    def pose(self, position):
        self.is_stalling = False
        return position.supply

    def answer(self, position, posed, turn):
        honest = super().answer(position, posed, turn)
        return self.stall(position, posed, turn, honest) if self.is_stalling else honest

    def gain(self, position, posed, call):
        mw, payment = position.seat.settle(call.message, call.view)
        self.is_stalling |= payment < posed.value(mw) - 1e-3
        return 1e6 if self.is_stalling else super().gain(position, posed, call)


class Flipping(Stalling):
    def __init__(self):
        self.prices = cycle((5, 500))

    def stall(self, position, posed, turn, honest):
        claimed = Supply(Polynomial((0, next(self.prices))), posed.min_mw, posed.max_mw)
        wanted = position.seat.answer(claimed, turn.quote)
        return wanted if turn.quote.advice else Answer(turn.quote.message, wanted.mw)


class Withholding(Stalling):
    def stall(self, position, posed, turn, honest):
        return replace(
            honest, message=Message(honest.message.quantities, honest.message.prices + 1)
        )


class Declining(Stalling):
    def stall(self, position, posed, turn, honest):
        return honest


class Insisting(Strategy):
    def answer(self, position, posed, turn):
        return Answer(super().answer(position, replace(posed, min_mw=100), turn).message, 100.0)


@pytest.mark.parametrize(
    ("staller", "options", "words"),
    [
        (Flipping, {}, "its answers contradict each other"),
        (Flipping, {"mechanism": "pool-inelastic"}, "its answers contradict each other"),
        (Flipping, {"process": "local"}, "its answers contradict each other"),
        (Withholding, {}, "would not send a quoted message"),
        (Declining, {}, "declined"),
        (Insisting, {}, "insists on its output at any price"),
        (Insisting, {"mechanism": "vcg", "process": "guided"}, "insists on its output"),
    ],
)
def test_whoever_stalls_a_period_is_named_and_cannot_keep_the_others(staller, options, words):
    scenario = nashgrid.load(NIGHT_AND_DAY).with_producer("coal", strategy=staller())
    options = options | {"max_rounds": 150 if "process" in options else 40}
    aborted = run(scenario, **options)
    assert aborted.status == "aborted" and not aborted.settled_periods
    assert aborted.reason.startswith("1: coal ") and words in aborted.reason
    if options.get("mechanism") != "vcg":
        rest = run(scenario, on_absence="continue", **options)
        assert rest.status == "settled" and list(rest.dropped) == ["coal"]
        assert rest.totals.participant("peak").mwh == approx(150, abs=0.1)


def test_so_is_whoever_drowns_negotiated_vcg_in_round_off():
    market = NIGHT_AND_DAY | {"mechanism": "vcg", "value_of_lost_load": 1000}
    lying = nashgrid.load(market).with_producer(
        "coal", strategy="offer", periods=[{"price": -1e11}]
    )
    rest = run(lying, process="guided", on_absence="continue")
    assert rest.status == "settled" and list(rest.dropped) == ["coal"]
    assert rest.totals.participant("peak").mwh == approx(150)


def with_offers(market, **fixed_mw):
    scenario = nashgrid.load(market)
    for name, mw in fixed_mw.items():
        scenario = scenario.with_producer(name, strategy="offer", fixed_mw=mw)
    return scenario


SPOILABLE = one_bus(
    [80, 150],
    {
        "base": plant(200, 10),
        "small": plant(30, 20, must_run=True),
        "spoiler": plant(100, 50, must_run=True),
    },
) | {"value_of_lost_load": 1000}


@pytest.mark.parametrize(
    "keys",
    [
        {"mechanism": "nodal"},
        {"mechanism": "uniform"},
        {"mechanism": "zonal"},
        {"mechanism": "vcg"},
        {"mechanism": "nodal", "commitment": "optimal"},
    ],
)
def test_a_bid_that_leaves_no_dispatch_is_refused_by_name(keys):
    scenario = with_offers(SPOILABLE | keys, spoiler=100, small=30)
    with pytest.raises(nashgrid.InputError, match="spoiler was refused: its offer insists"):
        run(scenario)
    result = run(scenario, on_absence="continue")
    assert list(result.dropped) == ["spoiler"]
    assert [period.dispatch_mw["base"] for period in result.periods] == approx([50, 120])


def test_a_bid_that_spoils_real_time_gives_way_to_its_owners_first():
    market = one_bus([80], {"base": plant(200, 10), "spoiler": plant(100, 50)}, mechanism="nodal")
    market["periods"][0]["real_time"] = {"load_scale": 90}
    stages = {"real-time": {"fixed_mw": 100}}
    trial = Trial(nashgrid.load(market).with_producer("spoiler", strategy="offer", stages=stages))
    assert trial.ending.outcome.mw == approx([90, 0, -90])
    assert [own.participant for own in trial.records if isinstance(own, FellSilent)] == ["spoiler"]
    audit(trial.contents())


def test_a_market_with_no_dispatch_anyway_blames_no_bid():
    market = one_bus([80], {"must": plant(200, 10, min_mw=90), "keen": plant(50, 20)})
    result = run(with_offers(market, keen=50), mechanism="nodal", on_absence="continue")
    assert (result.status, result.dropped) == ("infeasible", {})


def test_whoever_withholds_what_the_load_needs_is_named():
    market = one_bus([150], {"base": plant(100, 10), "shy": plant(100, 20)})
    result = run(with_offers(market, shy=0), mechanism="nodal")
    assert result.status == "infeasible" and result.reason.endswith("by shy")


def test_a_bid_that_spoils_only_a_rivals_pivot_is_the_one_refused():
    market = one_bus([80], {"base": plant(200, 10), "spoiler": plant(100, 50)})
    market |= {"consumers": {"mill": {"max_mw": 50, "value": 60}}, "mechanism": "vcg"}
    with pytest.raises(nashgrid.InputError, match="spoiler was refused"):
        run(with_offers(market, spoiler=100))


@pytest.mark.parametrize("keys", [{}, {"commitment": "optimal"}, {"mechanism": "bertrand"}])
def test_a_buyer_pays_at_least_its_bus_price_for_what_it_must_take(keys):
    market = one_bus([80], {"gas": plant(200, 30)}, mechanism="pay-as-bid") | keys
    scenario = nashgrid.load(
        market | {"consumers": {"mill": {"min_mw": 10, "max_mw": 20, "value": 50}}}
    )
    assert run(scenario).participant("mill").payment == approx(-20 * 50)
    trial = Trial(scenario.with_producer("mill", strategy="claim", price=-1000))
    assert trial.ending.outcome.payment == approx([90 * 30, -10 * 30, -80 * 30])
    assert not trial.agents["mill"].statements[0].objection


def test_a_store_that_must_fill_is_not_paid_to():
    class Asking(Strategy):
        def pose(self, position):
            return replace(position.supply, cost=Polynomial((0, -1000)))

    market = one_bus([80], {"gas": plant(200, 30)}, mechanism="pay-as-bid")
    market["storage"] = {"battery": store(10, 10, final_mwh=10)}
    result = run(nashgrid.load(market).with_producer("battery", strategy=Asking()))
    assert (result.dispatch_mw["battery"], result.participant("battery").payment) == approx(
        (-10, 0)
    )


COAL = {f"coal{k}": plant(300, 30 + k) for k in range(3)}
NUCLEAR = one_bus([600], {"nuclear": plant(400, 20, min_mw=400), **COAL})


@pytest.mark.parametrize(
    ("options", "bill"),
    [
        ({"mechanism": "pay-as-bid"}, 18_000),
        ({"mechanism": "vcg"}, 18_200),
        ({"mechanism": "vcg", "process": "guided"}, 18_200),
    ],
)
def test_a_fixed_plant_is_paid_its_bus_price(options, bill):
    result = run(NUCLEAR, **options)
    assert result.participant("nuclear").payment == approx(400 * 30)
    assert result.totals.consumer_payment == approx(bill)


@pytest.mark.parametrize("process", ["sealed", "guided"])
def test_its_owner_gains_nothing_under_vcg_by_raising_that_price(process):
    market = NUCLEAR | {"mechanism": "vcg", "firms": {"acme": {"plants": ["nuclear", "coal0"]}}}
    for price in (30, 30.9):
        scenario = nashgrid.load(market).with_producer("acme", strategy="claim", price=price)
        # Without the whole firm, the others make 300 MW at 31 and 300 at 32.
        assert run(scenario, process=process).firms[0].payment == approx(18_900)


def test_vcg_warns_when_a_horizon_carries_state():
    plants = {"slow": plant(100, 20, ramp_mw_per_h=10), "fast": plant(100, 30)}
    market = one_bus([100, 100], plants, mechanism="vcg", value_of_lost_load=1000)
    lying = nashgrid.load(market).with_producer("fast", strategy="claim", price=19)
    apart, together = run(lying, horizon=1), run(lying)
    assert apart.totals.participant("fast").profit == approx(86_200)
    assert any("the output or level of slow" in note for note in apart.notes)
    assert together.totals.participant("fast").profit < 0 and "carries" not in str(together.notes)


def test_a_store_takes_one_share_of_the_rent():
    market = {
        "lines": {"tie": {"from": "west", "to": "east", "reactance_pu": 0.1, "limit_mw": 50}},
        "producers": {"west": plant(200, 10, bus="west"), "east": plant(200, 30, bus="east")},
        "storage": {"store": store(1, 1, bus="east")},
        "loads": {"town": {"bus": "east", "mw": 80}},
    }
    assert [party.rent for party in run(market).participants] == approx([250] * 4)


@pytest.mark.parametrize("gain", [0, 1e-12, 3e-7, 1e-4, 0.002, 0.0021, 5, math.inf, math.nan])
def test_a_verdict_bounds_the_gain_in_one_of_four_ways(gain):
    stated = stated_gain(gain, 0.002)
    assert stated in (approx(2e-9), approx(2e-6), 0.002, LARGEST_NUMBER)
    assert (stated <= 0.002) == (gain <= 0.002)
    assert stated >= gain or stated == LARGEST_NUMBER


def test_a_released_clients_exact_gain_counts_as_exposure():
    plants = {"cheap": plant(100, 7), "marginal": plant(100, 48)}
    scenario = nashgrid.load(one_bus([150], plants)).with_options(disclosure="least")
    trial = Trial(scenario)
    ending, allowed = trial.ending, trial.ending.gains["cheap"][1]
    stated = {own.gain for own in trial.records if isinstance(own, Judged)}
    assert stated == {1e-6 * allowed for _, allowed in ending.gains.values()}

    def is_exposed(off_mw, gain):
        outcome = replace(ending.outcome, mw=ending.outcome.mw - [off_mw, 0, 0])
        told = replace(ending, outcome=outcome, gains={**ending.gains, "cheap": (gain, allowed)})
        return public_result(scenario.agenda, [told]).disclosure[0].exposed

    assert is_exposed(1e-9, 1e-9 * (48 - 7))
    assert not is_exposed(1e-9, stated_gain(1e-9 * (48 - 7), allowed))
    assert not is_exposed(0.0, 1e-12)
