"""The state machine and its agents on a simulated network, under a seeded schedule of faults.

To run many schedules: python -m tests.support.simulation 1000
"""

import heapq
import sys
from collections import Counter
from itertools import count

import numpy as np
import pytest

from iso_server.events import Joined, Left, Received, Send
from iso_server.history.records import Ended
from iso_server.journal import serial
from iso_server.journal.audit import audit
from iso_server.journal.writer import Contents, Header
from iso_server.session import Session
from mechanisms.exchange import Call, Receipt, Turn, Verdict
from producer_client.agent import Agent
from tests.support.grids import TRIANGLE_MW, TRIANGLE_PRICES, triangle


class Simulation:
    def __init__(self, scenario, seed):
        self.scenario, self.rng = scenario, np.random.default_rng(seed)
        rates = self.rng.choice([0, 0.03, 0.15], 4)
        self.loss, self.repeat, self.crash, self.restart = rates * [1, 2, 0.5, 0.5]
        # Some losses break the connection, as on TCP. The rest go unnoticed until a deadline.
        self.noticed = self.rng.choice([1, 1, 1, 0.7])
        self.delay_s = {name: self.rng.choice([0.01, 0.1, 1]) for name in scenario.agenda.roster()}
        self.now, self.queue, self.order = 0.0, [], count()
        self.disk, self.unwritten = [], []
        self.session = Session(scenario.agenda)
        self.agents = {name: Agent(scenario.producers[name]) for name in self.delay_s}
        # What each participant itself confirmed and was sent, whatever the ISO recorded.
        self.confirmed = {name: [] for name in self.agents}
        self.receipts = {name: [] for name in self.agents}

    def run(self):
        for name in self.agents:
            self.later(name, self.connect, name)
        while self.queue or self.session.wake_at < np.inf:
            if self.queue and self.queue[0][0] < self.session.wake_at:
                self.now, _, action, arguments = heapq.heappop(self.queue)
                action(*arguments)
            else:
                self.now = max(self.now, self.session.wake_at)
                self.apply(self.session.advance(self.now))
        return self

    def later(self, name, action, *arguments):
        when = self.now + self.rng.exponential(self.delay_s[name])
        heapq.heappush(self.queue, (when, next(self.order), action, arguments))

    def transmit(self, name, action, frame):
        if self.rng.random() < self.loss:
            if self.rng.random() < self.noticed:
                self.later(name, self.connect, name)
            return
        for _ in range(1 + (self.rng.random() < self.repeat)):
            self.later(name, action, name, frame)

    def connect(self, name):
        self.apply(self.session.receive(Left(name), self.now))
        self.apply(self.session.receive(Joined(name, self.agents[name].next_period), self.now))

    def apply(self, effects):
        sends = [effect for effect in effects if isinstance(effect, Send)]
        self.unwritten += [effect for effect in effects if not isinstance(effect, Send)]
        if not sends and self.session.phase != "finished":
            return
        crashes = bool(self.unwritten) and self.rng.random() < self.crash
        if not crashes or self.rng.random() < 0.5:
            self.disk += [serial.loads(type(r), serial.dumps(r)) for r in self.unwritten]
        self.unwritten = []
        if crashes:
            self.session = Session(self.scenario.agenda, self.disk)
            for name in self.agents:
                self.later(name, self.connect, name)
            return
        for send in sends:
            self.transmit(send.participant, self.to_agent, send.frame)

    def to_agent(self, name, frame):
        if isinstance(frame, Receipt):
            self.receipts[name].append(frame)
        said = self.agents[name].handle(frame)
        if isinstance(frame, Call) and isinstance(said, Verdict) and said.confirms:
            self.confirmed[name].append(frame)
        if said is not None:
            self.transmit(name, self.to_iso, said)
        elif isinstance(frame, Turn | Call) and self.rng.random() < self.noticed:
            # It overtook its brief, or is stale. On a real stream, only a break can cause that.
            self.later(name, self.connect, name)
        if self.rng.random() < self.restart:
            self.agents[name] = Agent(self.scenario.producers[name])
            self.later(name, self.connect, name)

    def to_iso(self, name, frame):
        self.apply(self.session.receive(Received(name, frame), self.now))


def check_schedule(seed):
    """Asserts the invariants on one schedule, and returns how it ended."""
    scenario = triangle(answer_timeout_s=30, join_timeout_s=30)
    world = Simulation(scenario, seed).run()
    [ended] = [record for record in world.disk if isinstance(record, Ended)]
    ending = ended.ending
    audit(Contents(Header("test", scenario.agenda), tuple(world.disk), ""))
    for name, receipts in world.receipts.items():
        kept = ended.receipts[name]
        assert all((r.status, r.payment) == (kept.status, kept.payment) for r in receipts)
    if ending.status != "settled":
        assert ending.status == "aborted" and "did not" in ending.reason
        assert ending.outcome is None and not any(r.payment for r in ended.receipts.values())
        return ending.status
    assert ending.outcome.mw == pytest.approx(list(TRIANGLE_MW.values()))
    assert ending.outcome.bus_price == pytest.approx(list(TRIANGLE_PRICES.values()))
    numbers = []
    for name, receipt in ended.receipts.items():
        same = [
            call.number
            for call in world.confirmed[name]
            if call.message == receipt.message
            and all(np.array_equal(call.view[key], receipt.view[key]) for key in receipt.view)
        ]
        numbers.append(set(same))
    assert set.intersection(*numbers), "no one call was confirmed by all"
    return ending.status


if __name__ == "__main__":
    print(dict(Counter(map(check_schedule, range(int(sys.argv[1]))))))
