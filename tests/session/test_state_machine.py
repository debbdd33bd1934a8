"""The session with no sockets and no clock."""

from collections import Counter
from dataclasses import replace

import pytest

from iso_server.events import Joined, Received, Send
from iso_server.history.records import Ended, Heard
from iso_server.session import Session
from mechanisms.exchange import Answer, Call, Message, Receipt, Reply, Turn, Verdict
from producer_client.agent import Agent
from tests.support.grids import TRIANGLE_MW, triangle
from tests.support.simulation import Simulation, check_schedule


class Table:
    """Delivers frames at once, except those that a test holds back."""

    def __init__(self, absent=(), **settings):
        scenario = triangle(**settings)
        self.session, self.now, self.log, self.held = Session(scenario.agenda), 0.0, [], []
        self.agents = {name: Agent(producer) for name, producer in scenario.producers.items()}
        self.holds = lambda name, frame: False
        for name in self.agents.keys() - set(absent):
            self.tell(Joined(name))

    def tell(self, event):
        self.apply(self.session.receive(event, self.now))

    def apply(self, effects):
        self.log += effects
        for send in (effect for effect in effects if isinstance(effect, Send)):
            if self.holds(send.participant, send.frame):
                self.held.append(send.frame)
            elif said := self.agents[send.participant].handle(send.frame):
                self.tell(Received(send.participant, said))

    def play(self, until=0.0):
        while self.session.wake_at <= until:
            self.now = max(self.now, self.session.wake_at)
            self.apply(self.session.advance(self.now))
        self.now = until

    @property
    def ending(self):
        [ending] = self.session.ledger.endings
        return ending


def table_awaiting_g1s_verdict():
    table = Table()
    table.holds = lambda name, frame: name == "g1" and isinstance(frame, Call)
    table.play()
    table.holds = lambda name, frame: False
    assert table.session.progress().awaited == ("g1",)
    return table, table.held[0]


def test_seeded_schedules_end_in_the_optimum_or_a_clean_abort():
    endings = Counter(map(check_schedule, range(120)))
    assert endings["settled"] > 90 and endings["aborted"] > 0


def test_a_slow_producer_does_not_hold_up_the_others():
    world = Simulation(triangle(), seed=0)
    world.loss = world.repeat = world.crash = world.restart = 0
    world.delay_s = {"g1": 0.1, "g2": 0.1, "g3": 1.0}
    world.run()
    answers = Counter(r.participant for r in world.disk if isinstance(r, Heard))
    assert min(answers["g1"], answers["g2"]) > answers["g3"]
    assert world.session.ledger.endings[0].outcome.mw == pytest.approx(list(TRIANGLE_MW.values()))


def test_a_late_participant_skips_to_the_newest_quote():
    table = Table()
    table.holds = lambda name, frame: name == "g3" and isinstance(frame, Turn)
    table.play(until=10)
    [first] = table.held
    assert table.session.progress().rounds > 2
    table.tell(Received("g3", table.agents["g3"].handle(first)))
    assert table.held[1].number == table.session.ledger.last_number
    assert table.held[1].acknowledged == first.number


def test_a_new_message_voids_the_call():
    table, call = table_awaiting_g1s_verdict()
    last = [r for r in table.log if isinstance(r, Heard) and r.participant == "g2"][-1]
    changed = Message(last.message.quantities, last.message.prices + 1)
    table.tell(Received("g2", Reply(last.number, Answer(changed, 40.0))))
    table.tell(Received("g1", Verdict(call.number, True, 0.0)))
    assert table.session.phase == "negotiating"
    table.play()
    assert table.ending.outcome.mw == pytest.approx(list(TRIANGLE_MW.values()))


@pytest.mark.parametrize("gain", [1e6, -1.0, float("nan")])
def test_a_confirmation_with_an_impossible_gain_is_a_refusal(gain):
    table, call = table_awaiting_g1s_verdict()
    table.tell(Received("g1", Verdict(call.number, True, gain)))
    assert table.session.phase == "negotiating"


def test_reconnecting_does_not_move_a_deadline():
    table, _ = table_awaiting_g1s_verdict()
    table.holds = lambda name, frame: name == "g1"
    table.play(until=59)
    table.tell(Joined("g1"))
    table.play(until=61)
    assert (table.ending.status, table.ending.reason) == (
        "aborted",
        "g1 did not confirm within 60 s",
    )


@pytest.mark.parametrize(("policy", "status"), [("abort", "aborted"), ("continue", "settled")])
def test_one_that_never_joins_is_named(policy, status):
    table = Table(absent=["g3"], on_absence=policy)
    table.play(until=599)
    assert table.session.progress().awaited == ("g3",)
    table.play(until=601)
    assert table.ending.status == status
    assert "did not join" in (table.ending.reason or table.ending.dropped["g3"])


def test_endless_changes_of_message_are_cut_off():
    table = Table()
    table.holds = lambda name, frame: name == "g3"
    table.play()
    last = next(r for r in table.log if isinstance(r, Heard) and r.participant == "g2")
    for k in range(1, 20):
        changed = Message(last.message.quantities, last.message.prices + k)
        table.tell(Received("g2", Reply(last.number, Answer(changed, 40.0))))
    assert table.ending.reason.startswith("g2 replaced its message more than 16 times")


def test_the_ending_is_recorded_before_any_receipt():
    table = Table()
    table.play()
    kinds = [type(e.frame if isinstance(e, Send) else e) for e in table.log]
    assert kinds.index(Ended) < kinds.index(Receipt)


@pytest.mark.parametrize(
    ("forge", "objection"),
    [
        (lambda r: replace(r, payment=r.payment - 1), "its own view gives"),
        (
            lambda r: replace(r, message=Message(r.message.quantities, r.message.prices + 1)),
            "last agreed",
        ),
    ],
)
def test_a_producer_objects_to_a_forged_receipt(forge, objection):
    table = Table()
    table.holds = lambda name, frame: name == "g1" and isinstance(frame, Receipt)
    table.play()
    table.agents["g1"].handle(forge(table.held[0]))
    assert objection in table.agents["g1"].statements[0].objection
    assert table.agents["g2"].statements[0].objection == ""
