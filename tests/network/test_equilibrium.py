"""The settled messages are a Nash equilibrium, and the certificate is a true bound."""

import cvxpy as cp
import numpy as np
import pytest

import nashgrid
from mechanisms.exchange import Call, Message
from mechanisms.model.costs import Supply
from mechanisms.network.rules import NetworkMarket
from mechanisms.registry import seat_for
from nashgrid.verify.network import balances
from tests.liars.trial import Trial
from tests.support.awkward import FOLDER
from tests.support.best_response import watched_buses
from tests.support.grids import in_currency, random_market, triangle
from tests.support.soak import seeds

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

SMOOTH_OR_STEPPED = ("linear", "quadratic", "stepped")


class Game:
    """A settled market, whose `profile` a test may disturb."""

    def __init__(self, scenario):
        self.trial = Trial(scenario)
        self.book, self.called = self.trial.settled_book()
        self.market, self.profile = self.book.market, self.book.profile

    def exact(self, party):
        return self.trial.game(self.book).gain(party.id)

    def bound(self, party, multipliers):
        n, rules = self.market.participants.index(party), self.book.rules
        view, hint = rules.views(self.profile)(n), rules.hints(multipliers)(n)
        supply = Supply(self.trial.scenario.producers[party.id].cost, party.min_mw, party.max_mw)
        call = Call(1, 2, self.profile[n], view, hint, 0.0)
        return seat_for(self.book.brief(party.id)).gain_bound(supply, call)

    def assert_nobody_gains(self):
        for party in self.market.participants:
            allowed = 1e-6 * self.called.price_scale * party.capacity_mw
            assert abs(self.exact(party)) <= allowed, party.id


@pytest.mark.parametrize(
    "name", ["congested", "flexible_load", "tap_and_shift", "two_islands", "uneven_curves"]
)
def test_nobody_gains_on_awkward_cases(name):
    Game(nashgrid.load(FOLDER / f"{name}.m")).assert_nobody_gains()


@pytest.mark.parametrize("losses", [False, True])
def test_nobody_gains_on_ieee14(losses):
    Game(nashgrid.load("ieee14").with_options(losses=losses)).assert_nobody_gains()


@pytest.mark.parametrize("seed", seeds(2, 6))
def test_nobody_gains_on_random_grids(seed):
    Game(random_market(seed, SMOOTH_OR_STEPPED, 7, losses=seed % 2)).assert_nobody_gains()


def test_a_disturbed_message_opens_a_gain():
    game = Game(triangle())
    said, labels = game.profile[1], np.array(game.book.rules.labels(1))
    moved = said.quantities + 15 * (labels == "injection:g2") - 15 * (labels == "injection:g3")
    game.profile[1] = Message(moved, said.prices)
    g3 = game.market.participants[2]
    # The ring of three moves g3 by 5 MW, which costs it 0.04·5² beyond what it is paid.
    assert game.exact(g3) >= 0.04 * 5**2 - 1e-6
    assert game.bound(g3, game.called.multipliers) >= game.exact(g3) - 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_for_wrong_prices_and_wrong_hints(seed):
    game, rng = (
        Game(random_market(seed, SMOOTH_OR_STEPPED, 6, losses=seed % 2)),
        np.random.default_rng(seed),
    )
    for n, said in enumerate(game.profile):
        game.profile[n] = Message(
            said.quantities, said.prices * rng.uniform(0.98, 1.02, len(said.prices))
        )
    gains = []
    for n in game.market.choosers:
        party = game.market.participants[n]
        gains.append(game.exact(party))
        for noise in (0, 0.05):
            hints = game.called.multipliers * rng.normal(1, noise, len(game.called.multipliers))
            assert game.bound(party, hints) >= gains[-1] * (1 - 1e-6) - 1e-5
    assert max(gains) > 1


@pytest.mark.parametrize("seed", seeds(12, 40))
def test_random_grids_reach_the_optimum(seed):
    scenario = in_currency(random_market(seed, losses=seed % 3 == 0), [1, 1e-3, 1e3, 1e6][seed % 4])
    result = nashgrid.run(scenario, in_process=True, verify=True)
    if result.status == "infeasible":
        market = scenario.agenda.market
        buses = [market.grid.buses.index(party.bus) for party in market.participants]
        low, high = np.array([(party.min_mw, party.max_mw) for party in market.participants]).T
        mw = cp.Variable(len(buses), bounds=[low, high])
        constraints, prices = balances(market, buses, mw, 1.0, "dc")
        problem = cp.Problem(cp.Minimize(cp.sum(mw)), constraints)
        problem.solve(solver=cp.CLARABEL)
        # The convex form of losses may also get by through burning power, where it has no price.
        assert problem.status == cp.INFEASIBLE or (market.losses and prices().min() < 1e-6)
        return
    assert result.status == "settled", result.reason
    assert result.verification.agrees and result.verification.price_gap < 1e-4
    assert result.certificate.holds and result.rounds <= 30
    turnover = sum(abs(party.payment) for party in result.participants)
    assert abs(result.budget_surplus) < 1e-10 * turnover
    for line in result.lines:
        assert max(line.mw, line.loss_mw - line.mw) <= (line.limit_mw or np.inf) + 1e-6
    if not any(line.shift_rad for line in scenario.agenda.market.grid.lines):
        assert all((party.surplus or 0) >= -1e-9 * turnover for party in result.participants)


@pytest.mark.parametrize("seed", range(12))
def test_a_scope_is_what_the_participant_watches_and_little_more(seed):
    market = random_market(seed).agenda.market
    rules = NetworkMarket(market)
    labels = [set(rules.labels(n)) for n in range(len(market.participants))]
    for n, party in enumerate(market.participants):
        buses = watched_buses(market, party)
        lines = [ln for ln in market.grid.lines if {ln.from_bus, ln.to_bus} & buses]
        sharers = [p.id for p in market.participants if p.bus == party.bus]
        needed = {
            f"angle:{party.bus}",
            *(f"angle:{b}" for ln in lines for b in (ln.from_bus, ln.to_bus)),
        }
        needed |= {f"flow:{ln.id}" for ln in lines if not ln.reactance_pu}
        needed |= {f"injection:{name}" for name in sharers if len(sharers) > 1}
        assert needed <= labels[n]
        assert len(rules.terms(n)["susceptance"]) == len(lines)
        for witnessed in labels[n] - needed:
            assert sum(witnessed in scope for scope in labels) == 3
