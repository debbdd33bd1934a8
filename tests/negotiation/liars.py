"""One liar among honest owners under negotiated vcg, and the bound on what it can gain.

To run many: python -m tests.negotiation.liars COUNT [FIRST_SEED]
"""

import re
import sys
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np

import nashgrid
from iso_server.journal.audit import audit
from mechanisms.exchange import ON_STEP, WANTS
from mechanisms.model.costs import Supply
from mechanisms.model.curves import Curve
from mechanisms.model.market import traded_mw
from producer_client import Answer, Polynomial, Strategy
from producer_client.agent import Agent
from producer_client.strategies.offer import offered
from tests.liars.trial import Trial

LIES_PER_MARKET = 8
LOST_LOAD_PRICE = 1000


def random_market(seed):
    """A congested ring. The owner `liar` could choose 0 MW; its rivals need not."""
    rng = np.random.default_rng([20, seed])

    def number(low, high):
        return round(float(rng.uniform(low, high)), 2)

    def bus():
        return int(rng.integers(1, 5))

    def plant(min_mw=0):
        max_mw, slope, kind = number(40, 120), number(5, 60), rng.integers(5)
        corners = [[0, 0], [25, 25 * slope], [50, 25 * slope + 25 * (slope + number(1, 30))]]
        cost = [
            10 * round(slope / 10 + 0.5),
            slope,
            {"constant": 50, "linear": slope, "quadratic": number(0.02, 0.3)},
            {"linear": slope, "cubic": number(1, 9) / 1e4},
            {"points": corners},
        ][kind]
        return {"bus": bus(), "min_mw": min_mw, "max_mw": max_mw, "cost": cost}

    line = {"reactance_pu": 0.1, "resistance_pu": 0.01}
    market = {
        "mechanism": "vcg",
        "value_of_lost_load": LOST_LOAD_PRICE,
        "losses": bool(rng.random() < 0.1),
        "lines": {
            f"l{k}": line | {"from": k, "to": k % 4 + 1, "limit_mw": number(30, 120)}
            for k in range(1, 5)
        },
        "producers": {f"g{k}": plant(5 * (rng.random() < 0.3)) for k in range(rng.integers(2, 5))},
        "loads": {f"d{k}": {"bus": bus(), "mw": number(30, 80)} for k in range(2)},
        "consumers": {"mill": {"bus": bus(), "max_mw": 30, "value": number(20, 80)}},
        "session": {
            "process": "guided",
            "disclosure": str(rng.choice(["any", "least"])),
            "on_absence": str(rng.choice(["abort", "continue"])),
            "max_rounds": 70,
        },
    }
    kind = rng.choice(["plant", "plant", "firm", "consumer", "day"])
    if kind == "plant":
        market["producers"]["liar"] = plant()
    elif kind == "consumer":
        market["consumers"]["liar"] = market["consumers"].pop("mill")
    else:
        market["producers"] |= {"own1": plant(), "own2": plant()}
        market["firms"] = {"liar": {"plants": ["own1", "own2", "mill"][: rng.integers(2, 4)]}}
    if kind == "day":
        market |= {"horizon": 2, "periods": [{"load_scale": 0.6, "hours": 2}, {"load_scale": 1.3}]}
        market["storage"] = {"own3": {"bus": bus(), "max_mw": 20, "capacity_mwh": 30, "cost": 1}}
        market["firms"]["liar"]["plants"].append("own3")
        market["producers"]["g0"]["ramp_mw_per_h"] = 15
    return nashgrid.load(market)


class Posing(Strategy):
    """Acts throughout on a false supply, and so passes every check."""

    def __init__(self, rng):
        self.rng = rng

    def pose(self, position):
        return self.false(position.supply)

    def false(self, true):
        rng = self.rng
        options = [
            {"factor": 1 + rng.normal() * 0.03},
            {"factor": float(np.exp(rng.normal()))},
            {"price": rng.uniform(-50, 200)},
            {"price": float(rng.choice([-1, 1]) * 10 ** rng.uniform(3, 12))},
            {"fraction": rng.random()},
            {"fixed_mw": rng.uniform(true.min_mw, true.max_mw)},
        ]
        return offered(true, **options[rng.integers(len(options))])


class Brazen(Posing):
    """Confirms whatever it is shown."""

    def gain(self, position, posed, call):
        return 0.0


class Shifting(Brazen):
    """Takes up a new supply from time to time, or for each quote and so in each market."""

    def pose(self, position):
        self.turn, self.now = None, {}
        self.chance, self.each_quote = self.rng.choice([0.1, 0.5]), self.rng.random() < 0.5
        return position.supply

    def answer(self, position, posed, turn):
        if (self.each_quote or turn.number != self.turn) and self.rng.random() < self.chance:
            self.now[id(position)] = self.false(posed)
        self.turn = turn.number
        return super().answer(position, self.now.get(id(position), posed), turn)


class Improvising(Brazen):
    """Makes its curve up as it is asked, and never contradicts itself. No one cost is behind it."""

    def pose(self, position):
        true, ends = position.supply, np.sort(self.rng.uniform(-20, 150, 2)).tolist()
        vars(self).setdefault("curves", {})[id(position)] = Curve(
            (true.min_mw, true.max_mw), tuple(ends)
        )
        self.whims = int(self.rng.integers(1, 12))
        return true

    def answer(self, position, posed, turn):
        curve, quote = self.curves[id(position)], turn.quote
        mw = curve.best_mw(quote.price, quote.mw, quote.stiffness)
        if curve.mw[0] < mw < curve.mw[-1] and mw not in curve.mw:
            # The point joins the curve, and a whim bends the stretch beside it.
            k, price = np.searchsorted(curve.mw, mw), float(np.interp(mw, curve.mw, curve.price))
            corners = [(mw, price)]
            if self.whims:
                self.whims -= 1
                bend = self.rng.uniform(mw, curve.mw[k]), self.rng.uniform(price, curve.price[k])
                corners.append(bend)
            corners += zip(curve.mw, curve.price, strict=True)
            self.curves[id(position)] = Curve(*zip(*sorted(corners), strict=True))
        return Answer(quote.message, mw)

    def cost_difference(self, position, posed, real_mw, other_mw):
        curve = self.curves[id(position)]
        return curve.area(other_mw) - curve.area(real_mw)


class Shading(Brazen):
    """Honest but for what passes as agreement: it under-delivers by nearly the whole slack."""

    def pose(self, position):
        return position.supply

    def answer(self, position, posed, turn):
        honest, quote = super().answer(position, posed, turn), turn.quote
        if abs(honest.mw - quote.mw) > quote.slack_mw or honest.report:
            return honest
        return replace(honest, mw=max(quote.mw - 0.9 * quote.slack_mw, posed.min_mw))


class Flagging(Brazen):
    """Lies in the flags beside its outputs."""

    def pose(self, position):
        return position.supply

    def answer(self, position, posed, turn):
        honest = super().answer(position, posed, turn)
        flags = [{ON_STEP: [1]}, {WANTS: [1]}, {WANTS: [-1]}, {}, honest.report, honest.report]
        return replace(honest, report=flags[self.rng.integers(len(flags))])


class Misreporting(Brazen):
    def pose(self, position):
        self.size = 10 ** self.rng.uniform(-8, 1) if self.rng.random() < 0.9 else 1e25
        return self.false(position.supply) if self.rng.random() < 0.3 else position.supply

    def cost_difference(self, position, posed, real_mw, other_mw):
        true = super().cost_difference(position, posed, real_mw, other_mw)
        return true * (1 + self.size * self.rng.normal())


class Stalling(Posing):
    """Declines some calls, and after the first takes up another supply, or flips between two."""

    def pose(self, position):
        self.declines, self.flips = int(self.rng.choice([1, 4, 99])), self.rng.random() < 0.5
        self.has_declined = False
        return position.supply

    def answer(self, position, posed, turn):
        if self.has_declined and self.flips:
            posed = Supply(Polynomial((0, self.rng.choice([5, 500]))), posed.min_mw, posed.max_mw)
        return super().answer(position, posed, turn)

    def gain(self, position, posed, call):
        self.declines, self.has_declined = self.declines - 1, True
        return 1e6 if self.declines >= 0 else 0.0


LIES = (Posing, Brazen, Shifting, Improvising, Shading, Flagging, Misreporting, Stalling)


class Player:
    """As `Trial` takes a liar."""

    def __init__(self, producer):
        self.agent = Agent(producer, fail, keeps_records=False)

    def handle(self, frame):
        return [said] if (said := self.agent.handle(frame)) else []


def fail(reason):
    raise AssertionError(f"the liar's own code failed: {reason}")


def surplus(scenario, trial):
    """The liar's mean $/h above staying out, on its true costs."""
    total, periods = 0.0, scenario.agenda.periods
    owned = {p.id for p in scenario.agenda.market.participants if p.owner == "liar"}
    for period, ending in zip(periods, trial.endings, strict=False):
        for k, name in enumerate(ending.participants if ending.outcome else ()):
            if name in owned:
                cost = scenario.producers[name].cost
                mw = ending.discharge_mw.get(name, ending.outcome.mw[k])
                total += period.hours * (ending.outcome.payment[k] - cost.value(mw) + cost.value(0))
    return total / sum(period.hours for period in periods)


@cache
def honest(market_seed):
    """The scenario, the liar's honest surplus, and the manual's bound on what a lie can add."""
    scenario = random_market(market_seed)
    trial = Trial(scenario)
    assert trial.ending.status == "settled", trial.ending.reason
    book, _ = trial.settled_book()
    allowed = sum(allowed for _, allowed in trial.ending.gains.values())
    own = 1e-6 * LOST_LOAD_PRICE / 100 * traded_mw(book.market) / len(book.market.hours)
    return scenario, surplus(scenario, trial), 2 * (allowed + own)


def check_lie(seed):
    """Returns how the run ended, and the liar's gain as a share of the bound."""
    scenario, honest_surplus, bound = honest(seed // LIES_PER_MARKET)
    lie = LIES[seed % len(LIES)](np.random.default_rng([21, seed]))
    trial = Trial(scenario, {"liar": Player(replace(scenario.party("liar"), strategy=lie))})
    ending = trial.ending
    assert not trial.failures, f"an honest owner resigned: {trial.failures}"
    assert not [s.objection for a in trial.agents.values() for s in a.statements if s.objection]
    assert ending.dropped.keys() <= {"liar"}, ending.dropped
    if ending.status == "aborted":
        assert re.match("liar ", ending.reason), ending.reason
    audit(trial.contents())
    gain = surplus(scenario, trial) - honest_surplus
    assert gain <= bound, f"{type(lie).__name__} gains {gain} $/h, where the bound is {bound}"
    return "dropped" if ending.dropped else ending.status, gain / bound


def main(count, first=0):
    tally, most = Counter(), -np.inf
    for seed in range(first, first + count):
        name = LIES[seed % len(LIES)].__name__
        try:
            status, share = check_lie(seed)
            most = max(most, share)
        except Exception as error:
            status = "FAILED"
            print(f"seed {seed}, {name}: {type(error).__name__}: {str(error)[:300]}", flush=True)
        tally[name, status] += 1
    for (name, status), times in sorted(tally.items()):
        print(f"{name:14}{status:15}{times}")
    print(f"The largest gain is {most:.2g} of the bound.")
    return any(status == "FAILED" for _, status in tally)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
