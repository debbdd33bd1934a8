"""One session with liars in it, and everything that must hold of it.

To run many: python -m tests.liars.trial COUNT [FIRST_SEED]
"""

import re
import sys
import warnings
from collections import Counter, deque
from dataclasses import replace

import numpy as np
import pytest

from iso_server.events import Joined, Received, Send
from iso_server.history.records import Called, Ended, Heard
from iso_server.journal.audit import audit
from iso_server.journal.writer import Contents, Header
from iso_server.market.order_book import OrderBook
from iso_server.session import Session
from mechanisms.horizon.stack import with_periods_in_names
from mechanisms.model.market import traded_mw
from producer_client.agent import Agent
from protos.codec import decode_from_iso, encode_from_iso
from tests.liars.lies import Liar
from tests.liars.markets import dearest, random_scenario
from tests.support.best_response import NetworkGame, PoolGame

# Far more than the rounds allow, so that only a session which never ends can reach it.
MOST_STEPS = 50_000
# Of the money that a party's prices could move: how exact cvxpy's best response is.
SOLVER_ERROR = 1e-9


class Trial:
    """Plays a scenario. `liars` maps owners to objects whose `handle` returns a list of frames."""

    def __init__(self, scenario, liars=None):
        self.scenario, self.liars, self.records = scenario, liars or {}, []
        agenda, self.failures = scenario.agenda, []
        self.agents = {
            name: Agent(scenario.party(name), self.failures.append)
            for name in agenda.roster()
            if name not in self.liars
        }
        self.calls = {name: [] for name in self.agents}
        session, now = Session(agenda), 0.0
        events = deque(Joined(name) for name in agenda.roster())
        for _ in range(MOST_STEPS):
            if events and not (self.liars and session.wake_at <= now):
                effects = session.receive(events.popleft(), now)
            elif session.phase == "finished":
                break
            else:
                now = max(now, session.wake_at)
                effects = session.advance(now)
            for effect in effects:
                if isinstance(effect, Send):
                    events += (Received(effect.participant, said) for said in self._deliver(effect))
                else:
                    self.records.append(effect)
        assert session.phase == "finished", "the session does not end"
        self.endings = session.ledger.endings
        self.ending = self.endings[0]

    def _deliver(self, send):
        if send.participant in self.liars:
            return self.liars[send.participant].handle(send.frame)
        # Through the codec, which refuses a frame that a liar has made unreadable.
        said = self.agents[send.participant].handle(decode_from_iso(encode_from_iso(send.frame)))
        return [said] if said else []

    def contents(self):
        return Contents(Header("test", self.scenario.agenda), tuple(self.records), "")

    def settled_book(self):
        """The first horizon's book, with the messages that were settled, and the call."""
        book = OrderBook(self.scenario.agenda, 0, self.ending.dropped, 0)
        messages, called = {}, None
        for record in self.records:
            if isinstance(record, Heard):
                messages[record.participant, record.plant] = record.message
            elif isinstance(record, Called):
                called = record
        for n, message in zip(book.played, called.played.values(), strict=True):
            book.profile[n] = message
        for name, plants in book.seats.items():
            for part, n in enumerate(plants):
                book.profile[n] = messages[name, part]
        return book, called

    def game(self, book):
        market, producers = with_periods_in_names(book.market), self.scenario.producers
        costs = {
            n: producers[origin.id].cost
            for n, origin in enumerate(book.market.participants)
            if origin.id in producers and origin.side != "charge"
        }
        if market.mechanism != "network":
            return PoolGame(market, book.profile, costs)
        labels = [book.rules.labels(n) for n in range(len(market.participants))]
        return NetworkGame(market, labels, book.profile, costs)

    def check(self):
        assert not self.failures, f"an honest party resigned: {self.failures}"
        assert not [s.objection for a in self.agents.values() for s in a.statements if s.objection]
        assert self.ending.dropped.keys() <= self.liars.keys(), self.ending.dropped
        if self.ending.status == "aborted" and not self.ending.reason.startswith("without "):
            # The reason for a refusal may go on to name the liar's own plants.
            named = set(re.findall(r"\w+", self.ending.reason)) & set(self.scenario.agenda.roster())
            assert named and named <= self.liars.keys(), self.ending.reason
        audit(self.contents())
        if self.ending.status == "settled":
            self._check_settlement()
        else:
            [ended] = [record for record in self.records if isinstance(record, Ended)]
            assert all(ending.outcome is None for ending in self.endings)
            assert not any(r.payment or r.mw or r.plants for r in ended.receipts.values())
        return self

    def _check_settlement(self):
        book, _ = self.settled_book()
        game, market, tolerance = self.game(book), book.market, book.process.tolerance
        parties = market.participants
        unit_mw = traded_mw(market) / len({party.bus for party in parties})
        # A lone party's bus may hold its own excess and the imbalance.
        assert game.breach_mw() <= 2 * tolerance * unit_mw, "the settlement is not physical"
        self._check_power_and_money(book, game)

        honest = self.agents.keys() - self.ending.dropped.keys()
        price = max(10, dearest(self.scenario, honest) if honest else np.inf) * (1 + 1e-6)
        for owner in dict.fromkeys(party.owner for party in parties):
            if owner in self.liars:
                continue
            size_mw = sum(
                game.shares[n] * max(parties[n].capacity_mw, unit_mw * (1e-3 if is_own else 1))
                for n in game.plants(owner)
                for is_own in [parties[n].has_choice]
            )
            allowed = tolerance * price * size_mw
            if owner in honest:
                assert self.ending.gains[owner][1] <= allowed, f"{owner} is allowed too much"
            gain = game.gain(owner)
            assert gain <= allowed + SOLVER_ERROR * game.stake(owner), f"{owner} gains {gain} $/h"

    def _check_power_and_money(self, book, game):
        mw, payment = Counter(), Counter()
        for n, (party, origin) in enumerate(
            zip(game.parties, book.market.participants, strict=True)
        ):
            mw[party.period, origin.id] += game.mw[n]
            # Loads share a rent or a bill.
            payment[party.period, origin.id] += game.payment[n] if party.has_choice else np.nan
        noise = 1e-9 * max(game.stake(party.owner) for party in game.parties)
        for t, ending in enumerate(self.endings):
            for k, name in enumerate(ending.participants):
                assert ending.outcome.mw[k] == pytest.approx(mw[t, name], abs=1e-6)
                assert not abs(ending.outcome.payment[k] - payment[t, name]) > noise


def lying_trial(seed):
    scenario, rng = random_scenario(seed), np.random.default_rng([11, seed])
    roster = scenario.agenda.roster()
    names = rng.choice(roster, min(rng.choice([1, 1, 2]), len(roster)), replace=False).tolist()
    return Trial(scenario, {name: Liar(scenario.party(name), rng) for name in names})


def check_lies(seed):
    """Asserts all that must hold on one seed, and returns the trial."""
    trial = lying_trial(seed).check()
    if trial.ending.dropped.keys() == trial.liars.keys() and trial.ending.status != "settled":
        # Once the liars are gone, nothing that they said may keep the rest from settling.
        agenda = trial.scenario.agenda
        gone = tuple(p.id for p in agenda.market.participants if p.owner in trial.liars)
        periods = tuple(replace(period, absent=gone) for period in agenda.periods)
        without = Trial(replace(trial.scenario, agenda=replace(agenda, periods=periods)))
        assert without.ending.status != "settled", f"left behind: {trial.ending.reason}"
    return trial


def main(count, first=0):
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    warnings.filterwarnings("error", category=RuntimeWarning)
    tally = Counter()
    for seed in range(first, first + count):
        try:
            ending = check_lies(seed).ending
            tally[ending.status + " after a drop" * bool(ending.dropped)] += 1
        except Exception as error:
            tally["FAILED"] += 1
            print(f"seed {seed}: {type(error).__name__}: {str(error)[:300]}", flush=True)
    print(dict(sorted(tally.items())))
    return bool(tally["FAILED"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
