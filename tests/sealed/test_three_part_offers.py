"""Offers of three parts: their bounds, their wire form, the strategies, and a party's own check.

Without steam the town's 160 MW cost 6,200 $. With it at its minimum they cost 4,400, of which
2,750 are steam's: 1,200 to start, 300 of no-load and 1,250 of energy. The price is then 15.
"""

import struct
from dataclasses import replace

import numpy as np
import pytest

import nashgrid
from iso_server.events import Joined, Received, Send
from iso_server.session import Session
from mechanisms.arrays import floats
from mechanisms.exchange import Receipt, Reply, start_price
from mechanisms.sealed.three_part import offered_cost
from producer_client import Answer, CommitmentOffer, Message, Strategy, Supply
from producer_client.agent import Agent
from protos import codec, signing
from tests.support.briefs import brief_for

STEAM = {"min_mw": 50, "max_mw": 100, "cost": {"constant": 300, "linear": 25}}
TOWN = {
    "mechanism": "nodal",
    "commitment": "optimal",
    "producers": {
        "river": {"max_mw": 120, "cost": 15},
        "steam": STEAM | {"start_cost": [[1, 700], [6, 1200]], "initial_h": -8},
        "peaker": {"max_mw": 60, "cost": 110},
    },
    "loads": {"town": 160},
}
# Steam stops for the second hour, and makes a hot start in the third.
THREE_HOURS = {"horizon": 3, "periods": [{}, {"total_mw": 40}, {}]}


def town(strategy="honest", **keys):
    return nashgrid.load(TOWN, {"producers.steam.strategy": strategy}, **keys)


def play(scenario, forge=lambda receipt: receipt):
    """The agents after a session in which `forge` rewrites each receipt on its way."""
    session = Session(scenario.agenda)
    agents = {name: Agent(scenario.party(name)) for name in scenario.agenda.roster()}
    effects = [effect for name in agents for effect in session.receive(Joined(name), 0.0)]
    while effects or session.phase != "finished":
        effects = effects or session.advance(0.0)
        if effects and isinstance(sent := effects.pop(0), Send):
            frame = codec.decode_from_iso(codec.encode_from_iso(sent.frame))
            if said := agents[sent.participant].handle(
                forge(frame) if isinstance(frame, Receipt) else frame
            ):
                said = codec.decode_from_participant(codec.encode_from_participant(said))
                effects += session.receive(Received(sent.participant, said), 0.0)
    return agents


def test_a_start_costs_the_last_step_that_its_time_off_reaches():
    steps = ((4, 7000), (12, 11000))
    assert [start_price(steps, h) for h in (1, 4, 11.9, 12, 1e30)] == [7000] * 3 + [11000] * 2
    assert start_price((), 5) == 0


def test_an_honest_offer_asks_the_true_cost_of_a_curved_plant():
    curved = {"producers.steam.cost": {"constant": 300, "linear": 20, "quadratic": 0.1}}
    [statement] = play(nashgrid.load(TOWN, curved))["steam"].statements
    for mw in (50, 80, 100):
        asked = offered_cost(statement.receipt.message, {"mw": floats(mw)}, 1.0)
        assert asked == pytest.approx(300 + 20 * mw + 0.1 * mw**2)


@pytest.mark.parametrize(
    ("strategy", "paid"),
    [
        ("honest", 2750),
        ({"name": "markup", "factor": 1.2}, 3300),
        ({"name": "markup", "factor": 1, "start_factor": 2}, 3950),
        ({"name": "markup", "factor": 1.2, "no_load_factor": 3, "start_factor": 1}, 3600),
        ({"name": "offer", "start_cost": 2000, "no_load": 100}, 3350),
        ({"name": "claim", "price": 30}, 3000),
        ({"name": "withholding", "fraction": 0.5}, 2750),
        # At 0 $/MWh it runs at 100 MW.
        ({"name": "offer", "price": 0, "no_load": 3000}, 4200),
        # It stops at the cap, and so is left off and not refused.
        ({"name": "offer", "start_cost": 1e15, "no_load": 1e15}, 0),
    ],
)
def test_a_strategy_bends_each_part_and_is_made_whole_on_it(strategy, paid):
    [statement] = play(town(strategy))["steam"].statements
    assert (statement.receipt.payment, statement.objection) == (pytest.approx(paid), "")
    mw = statement.receipt.mw
    assert statement.cost == pytest.approx(1500 + 25 * mw if paid else 0)


def test_a_strategy_that_knows_nothing_of_starts_offers_the_true_one():
    class Plain(Strategy):
        def pose(self, position):
            return Supply(position.supply.cost, 50, 100)

    [statement] = play(town(Plain()))["steam"].statements
    assert statement.receipt.message.commitment == CommitmentOffer(300, ((1, 700), (6, 1200)))


def test_a_learner_finds_that_its_start_offer_pays():
    learner = {
        "name": "learner",
        "parts": ["start"],
        "max_factor": 3,
        "levels": 3,
        "exploration": 0,
    }
    # It is off in every other period, so each play is a cold start.
    scenario = town(learner, periods=[{}, {"total_mw": 40, "hours": 8}] * 2)
    offers = [own.receipt.message for own in play(scenario)["steam"].statements]
    assert {offer.commitment.start(8) for offer in offers[:3]} == {1200, 2400, 3600}
    assert {(offer.commitment.no_load, offer.prices[0]) for offer in offers} == {(300, 25)}


@pytest.mark.parametrize(
    ("action", "values", "reward"),
    [("markup", [1, 2, 1.5], 900), ("offer", [25, 1, 1000, 2000], 1500), ("markup", [1, 1, 9], 0)],
)
def test_the_environment_bends_each_part_and_rewards_true_profit(action, values, reward):
    pytest.importorskip("pettingzoo")
    from nashgrid.env import parallel_env

    env = parallel_env(TOWN, agents="steam", action=action, plays=1)
    env.reset()
    assert env.action_space("steam").contains(np.float32(values))
    assert env.step({"steam": values})[1]["steam"] == pytest.approx(reward, abs=1e-6)


class Sends(Strategy):
    def __init__(self, parts):
        self.parts = parts

    def answer(self, position, posed, turn):
        return Answer(replace(super().answer(position, posed, turn).message, commitment=self.parts))


@pytest.mark.parametrize(
    ("parts", "told"),
    [
        (None, "needs a no-load and a start part"),
        (CommitmentOffer(100_001), "beyond ±100000"),
        (CommitmentOffer(-100_001), "beyond ±100000"),
        (CommitmentOffer(np.nan), "no-load offer of nan"),
        (CommitmentOffer(0, ((0, 2_400_001),)), "outside 0 to 2.4e+06"),
        (CommitmentOffer(0, ((0, -1),)), "outside 0 to"),
        (CommitmentOffer(0, ((np.inf, 1),)), "hours off run from 0"),
        (CommitmentOffer(0, ((1, 9), (2, 8))), "must not fall"),
        (CommitmentOffer(0, ((2, 8), (2, 9))), "must rise"),
        (CommitmentOffer(0, tuple((k, k) for k in range(17))), "at most 16 steps"),
    ],
)
def test_the_iso_refuses_a_part_beyond_its_bounds_and_goes_on(parts, told):
    result = nashgrid.run(town(Sends(parts)), in_process=True, on_absence="continue")
    assert told in result.dropped["steam"]
    assert result.dispatch_mw["peaker"] == pytest.approx(40)


@pytest.mark.parametrize("mechanism", ["nodal", "network", "bertrand"])
def test_parts_that_nobody_asked_for_are_refused(mechanism):
    scenario = town(Sends(CommitmentOffer()), commitment="fixed", mechanism=mechanism)
    result = nashgrid.run(scenario, in_process=True, on_absence="continue")
    assert "nobody asked for" in result.dropped["steam"]


def test_a_released_client_is_told_as_it_joins_that_it_cannot_make_the_offer():
    session = Session(town().agenda)
    effects = session.receive(Joined("steam", 0, revision=1), 0.0) + session.advance(0.0)
    receipt, _ = (effect.frame for effect in effects if isinstance(effect, Send))
    assert "needs a newer client, to offer start and no-load prices" in receipt.reason


def test_a_signature_covers_both_parts_as_the_protocol_lays_them_out():
    def text(word):
        return struct.pack("<Q", len(word)) + word.encode()

    def signed(parts):
        brief = brief_for("nodal", "sealed", "steam", "1", 50, 100, 0, {})
        return signing.bid("s", brief, 2, Answer(Message(floats(50), floats(25), parts)))

    head = text("nashgrid.v1 bid") + text("s") + text("steam")
    head += struct.pack("<3QQdQd", 1, 2, 0, 1, 50, 1, 25)
    assert signed(None) == head + struct.pack("<Q", 0)
    fields = text("no_load") + struct.pack("<Qd", 1, 300)
    fields += text("start_cost") + struct.pack("<Q2d", 2, 6, 1200)
    assert signed(CommitmentOffer(300, ((6, 1200),))) == head + struct.pack("<Q", 2) + fields


def test_parts_that_are_all_zero_still_cross_the_wire():
    reply = Reply(1, Answer(Message(floats(0), floats(0), CommitmentOffer())))
    assert codec.decode_from_participant(codec.encode_from_participant(reply)) == reply


@pytest.mark.parametrize("mechanism", ["nodal", "uniform", "pay-as-bid", "vcg"])
def test_each_party_recomputes_its_receipt_and_knows_its_true_cost(mechanism):
    keys = {"reserves": {"spinning": {"mw": 20}}, "value_of_lost_load": 900}
    agents = play(town(mechanism=mechanism, **keys, **THREE_HOURS))
    assert [own.objection for agent in agents.values() for own in agent.statements] == [""] * 3
    [statement] = agents["steam"].statements
    assert [own.cost for own in statement.plants] == pytest.approx([2750, 0, 2250])


def shortchanged(period, less, **fields):
    """A forger of steam's receipt, each period of which still adds up."""

    def forge(receipt):
        own = receipt.plants[period]
        view = own.view | {name: floats(value) for name, value in fields.items()}
        if "make_whole" in view:
            view["make_whole"] = view["make_whole"] - less
        plants = [*receipt.plants]
        plants[period] = replace(own, view=view, payment=own.payment - less)
        return replace(receipt, plants=tuple(plants), payment=receipt.payment - less / 3)

    return forge


@pytest.mark.parametrize(
    ("forge", "told"),
    [
        (shortchanged(0, 100), "its offer gives 3500.000000 $ of make-whole, and it is paid 3400"),
        (shortchanged(2, 0, off_h=0.5), "its start in period 3 follows 1 h off or more"),
    ],
)
def test_a_party_objects_to_make_whole_that_its_offer_does_not_give(forge, told):
    [statement] = play(town(**THREE_HOURS), forge)["steam"].statements
    assert told in statement.objection


def test_over_processes_the_offers_are_paid_and_pass_an_audit(tmp_path):
    from iso_server.journal.inspection import inspect_journal

    result = nashgrid.run(town({"name": "offer", "no_load": 1300}, **THREE_HOURS), out=tmp_path)
    paid = sum(period.participant("steam").payment for period in result.periods)
    assert paid == pytest.approx(2750 + 2250 + 2 * 1000)
    inspect_journal(tmp_path / "journal.db")


def test_a_firms_block_is_counted_once_in_its_reward():
    pytest.importorskip("pettingzoo")
    from nashgrid.env import parallel_env

    keys = {"producers.steam.max_mw": 50, "firms.acme.plants": ["steam"]}
    env = parallel_env(nashgrid.load(TOWN, keys), agents="acme", plays=1)
    env.reset()
    assert env.step({"acme": [1, 1, 1.5]})[1]["acme"] == pytest.approx(600)
