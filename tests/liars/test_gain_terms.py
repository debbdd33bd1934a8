"""Each term of each bound on gain, in a case where it alone covers a gain worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from iso_server.market.order_book import OrderBook
from mechanisms.arrays import floats
from mechanisms.exchange import Call
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.costs import Polynomial, Supply
from mechanisms.model.demand import LinearDemand
from mechanisms.model.grid import Line
from mechanisms.model.market import Period
from mechanisms.pool.messages import proposal
from mechanisms.registry import seat_for
from producer_client import Strategy
from producer_client.portfolio import Portfolio
from tests.liars.markets import with_changed
from tests.support.best_response import NetworkGame, PoolGame
from tests.support.grids import scenario_of
from tests.support.pools import pool

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

COST = Polynomial((0, 20))
# 1,000 MW for each radian, so an angle of -0.05 at bus 2 draws 50 MW from bus 1.
LINE, TIE = Line("a", "1", "2", 0.1, limit_mw=80), Line("a", "1", "2", 0.0)
DC_LINE = DcLine("dc", "1", "2", 0, 30)


def book_of(lines=(LINE,), min_mw=0, cost=COST, **options):
    """g at bus 1, and a load of 50 MW at the last bus."""
    parties = [("g", "1", min_mw, 200, cost), ("load", lines[-1].to_bus, -50, -50, None)]
    return OrderBook(scenario_of(lines, parties).with_options(**options).agenda, 0, {}, 1)


def standing(book, values, own_prices, spread=0.0):
    """All propose `values`, but g is `spread` above and the next as far below. g's l is given."""
    rules, rings = book.rules, book.rules.rings
    proposals, prices = floats(*values)[rings.variable], np.full(len(rings.variable), 1e5)
    own = np.arange(len(values))
    prices[rings.next_slot[own]] += own_prices
    proposals[own[-1]] += spread
    proposals[rings.next_slot[own[-1]]] -= spread
    return rules.profile(proposals, prices)


def bounds(book, profile, multipliers, cost=COST):
    """g's own bound, and the part of it that the ISO works out."""
    rules, party, multipliers = book.rules, book.market.participants[0], floats(*multipliers)
    call = Call(1, 2, profile[0], rules.views(profile)(0), rules.hints(multipliers)(0), 0.0)
    own = seat_for(book.brief(party.id)).gain_bound(Supply(cost, party.min_mw, party.max_mw), call)
    return own, known_gains(book, profile, multipliers)[0]


def known_gains(book, profile, multipliers):
    outcome = book.rules.outcome(profile, multipliers)
    return book.certifier.known_gains(profile, multipliers, outcome)


# The market, the variables, g's l, the multipliers (buses, lines, ties), the gain and the bound.
NETWORK_CASES = {
    "none": ({}, [0, -0.05], [0, -20e3], [20, 20, 0], 0, 0),
    # At 25 $/MWh, 30 MW more fit on the line, and 150 in its range.
    "regret": ({}, [0, -0.05], [0, -25e3], [25, 25, 0], 5 * 30, 5 * 150),
    # It bears the cost of its minimum of 60 MW, and is paid for 50.
    "beyond its range": ({"min_mw": 60}, [0, -0.05], [0, -15e3], [15, 15, 0], 150, 150),
    # Half of a multiplier of 10 is g's, on each of the 30 MW that the line has left.
    "line slack": ({}, [0, -0.05], [0, -25e3], [20, 30, 10], 5 * 30, 5 * 30),
    # The empty bus 2 takes in 50 MW and sends on 40, and half of its price is g's.
    "balance": (
        {"lines": (LINE, Line("b", "2", "3", 0.1))},
        [0, -0.05, -0.09],
        [0, 0, -10e3],
        [20, 20, 20, 0, 0],
        10 * 10,
        10 * 10,
    ),
    # The tie's ends are 0.01 rad apart, and half of 600 $/h for each radian is g's.
    "tie": ({"lines": (TIE,)}, [0, 0.01, 50], [0, -300, 20], [20, 20, 0, 600], 3, 3),
    # Its l pays 21 $/MWh where the hint says 20.
    "unexplained price": ({}, [0, -0.05], [0, -21e3], [20, 20, 0], 30, 1e3 * np.pi),
}


def exact_gain(book, profile):
    labels = [book.rules.labels(n) for n in range(2)]
    return NetworkGame(book.market, labels, profile, {0: COST}).gain("g")


@pytest.mark.parametrize("term", NETWORK_CASES)
def test_a_network_term(term):
    market, values, own_prices, multipliers, gain, bound = NETWORK_CASES[term]
    book = book_of(**market)
    profile = standing(book, values, own_prices)
    assert exact_gain(book, profile) == pytest.approx(gain, abs=1e-5)
    expected = (bound, 0 if term == "regret" else bound)
    assert bounds(book, profile, multipliers) == pytest.approx(expected, abs=1e-6)


def test_the_network_penalty():
    book = book_of()
    profile, gain = standing(book, [0, -0.05], [0, -20e3], spread=0.01), 1e5 * 0.02**2
    assert exact_gain(book, profile) == pytest.approx(gain, abs=1e-5)
    assert bounds(book, profile, [20, 20, 0]) == pytest.approx((gain, gain), abs=1e-6)


def test_losses_under_a_negative_price():
    cost, loss = Polynomial((0, -10)), 0.01 * 0.1**2 / (0.01**2 + 0.1**2) / 100
    book = book_of((replace(LINE, resistance_pu=0.01),), cost=cost, losses=True)
    profile = standing(book, [0, -0.05], [0, 10e3 * (1 + 50 * loss)])
    # Its l is the tangent at 50 MW, so at no flow it gains the curvature.
    gain = 10 * loss * 50**2 / 2
    assert all(gain <= bound < 11 * gain for bound in bounds(book, profile, [-10, -10, 0], cost))


@pytest.mark.parametrize(
    ("line", "values", "multipliers", "bound"),
    [
        (LINE, [0, -0.05, 50, -50], [20, 20, 0], 0),
        (LINE, [0, -0.05, 52, -50], [20, 20, 0], 20 * 2),
        (LINE, [0, -0.05, 50, -50], [20, 30, 10], 10 * 30),
        (LINE, [0, -0.05, 50, -50], [20, 21, 0], 1e3 * np.pi),
        (TIE, [0, 0.01, 50, 50, -50], [20, 20, 0, 600], 600 * (np.pi + 0.01)),
    ],
    ids=["none", "balance", "line slack", "prices that no multiplier explains", "tie"],
)
def test_a_term_of_the_grid(line, values, multipliers, bound):
    book, multipliers = book_of((line,), rent="loads"), floats(*multipliers)
    profile = book.rules.supported(floats(*values[-2:]), floats(*values), multipliers).profile
    assert known_gains(book, profile, multipliers)[-1] == pytest.approx(bound, abs=1e-6)


def test_the_regret_of_a_load_that_the_iso_sheds():
    book, multipliers = book_of(value_of_lost_load=120), floats(20, 20, 0)
    profile = book.rules.supported(floats(40, -40), floats(0, -0.04), multipliers).profile
    # 10 MW worth 120 $/MWh go unserved at a price of 20.
    assert known_gains(book, profile, multipliers)[:2] == pytest.approx([0, 1000], abs=1e-6)


@pytest.mark.parametrize(
    ("mw", "link_price", "own", "known"),
    [
        # The budget is used up, and its multiplier takes the margin of 10 $/MWh away.
        (50, 10, 0, 0),
        # 40 MWh of it are left, worth 10 $ each, over four hours.
        (40, 10, 100, 100),
        # Without the multiplier, the bound is that of a plant with no budget.
        (50, 0, 10 * 150, 0),
    ],
    ids=["charge", "slack", "regret"],
)
def test_a_term_of_a_portfolio(mw, link_price, own, known):
    parties = [("g", "1", 0, 200, COST), ("load", "2", -mw, -mw, None)]
    scenario = with_changed(scenario_of([LINE], parties), {0: {"energy_mwh": 200}})
    agenda = replace(scenario.agenda, periods=(Period(hours=1), Period(hours=3)), horizon=2)
    book = OrderBook(agenda, 0, {}, 1)
    multipliers = floats(30, 30, 30, 30, 0, 0, link_price)
    angles = floats(0, -mw / 1e3, 0, -mw / 1e3)
    book.profile = book.rules.supported(floats(mw, -mw, mw, -mw), angles, multipliers).profile
    assert known_gains(book, book.profile, multipliers)[0] == pytest.approx(known, abs=1e-6)

    views, hints = book.rules.views(book.profile), book.rules.hints(multipliers)
    plants = tuple(Call(1, 2, book.profile[n], views(n), hints(n), 0.0) for n in (0, 2))
    call = replace(plants[0], plants=plants, link_prices=floats(link_price))
    portfolio = Portfolio(scenario.party("g"), Strategy(), book.brief("g"))
    assert portfolio.gain(call) == pytest.approx(own, abs=1e-6)


def test_a_link_is_charged_to_a_dc_line_that_the_iso_plays():
    parties = [("g", "1", 0, 200, COST), ("h", "2", 0, 200, COST), ("load", "2", -50, -50, None)]
    scenario = scenario_of([], parties, buses=["1", "2"])
    book = OrderBook(with_changed(scenario, {}, dc_lines=(DC_LINE,)).agenda, 0, {}, 1)
    # It carries 10 of its 30 MW from a price of 20 to one of 25.
    mw, multipliers = floats(10, 40, -50, -10, 10), floats(20, 25, 20)
    profile = book.rules.supported(mw, floats(0, 0, *mw), multipliers).profile
    assert known_gains(book, profile, multipliers) == pytest.approx([0, 0, 0, 5 * 20, 0], abs=1e-6)


# The three members' outputs and prices, g1's gain, and how much of it is a penalty.
POOL_CASES = {
    "none": (None, [50, 25, 25], [20, 20, 20], 0, 0),
    "regret": (None, [50, 25, 25], [25, 25, 25], 5 * 150, 0),
    "own price": (None, [50, 25, 25], [23, 20, 17], 3**2, 3**2),
    "imbalance": (None, [48, 25, 25], [20, 20, 20], 2 * 20 * 2**2, 2 * 20 * 2**2),
    "elastic: own price": (LinearDemand(120, 1), [50, 25, 25], [23, 20, 17], 3**2, 3**2),
    "elastic: imbalance": (LinearDemand(120, 1), [48, 25, 25], [20] * 3, 40**2, 40**2),
}


def pool_book(demand):
    return OrderBook(pool([(COST, 0, 200)] * 3, 0 if demand else 100, demand).agenda, 0, {}, 1)


@pytest.mark.parametrize("term", POOL_CASES)
def test_a_pool_term(term):
    demand, mw, prices, gain, penalty = POOL_CASES[term]
    book = pool_book(demand)
    profile = [*map(proposal, mw, prices), *book.profile[3:]]
    assert PoolGame(book.market, profile, {0: COST}).gain("g1") == pytest.approx(gain, abs=1e-5)
    assert bounds(book, profile, [20]) == pytest.approx((gain, penalty), abs=1e-6)


def test_a_pool_member_paid_above_the_mean_price():
    book = pool_book(None)
    profile = [*map(proposal, [0, 50, 50], [21, 21, 18]), *book.profile[3:]]
    # The ISO takes regret at the mean of 20, and g1 is paid 21 on up to 200 MW.
    assert bounds(book, profile, [20]) == pytest.approx((200, 200), abs=1e-6)
