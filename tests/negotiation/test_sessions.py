"""Negotiated vcg over processes and faulty networks, in the journal, and with other features."""

import json
from contextlib import closing
from dataclasses import replace

import pytest
from click.testing import CliRunner
from msgspec import structs
from pytest import approx

import nashgrid
from iso_server.events import Joined, Send
from iso_server.history.records import Called, Ended, Heard
from iso_server.journal.audit import audit
from iso_server.journal.writer import Contents, Header, JournalError
from iso_server.session import Session
from mechanisms.exchange import Message, Turn
from mechanisms.parallel.seat import quotes_in
from nashgrid.cli import group
from producer_client import Polynomial
from tests.horizon.days import run
from tests.liars.trial import Trial
from tests.negotiation.liars import Player
from tests.negotiation.test_lies import MARKET
from tests.negotiation.test_payments import TWO_BUSES
from tests.support.commands import Deployment, Gate, finished
from tests.support.simulation import Simulation
from tests.support.soak import seeds

PAYMENTS = {"a": 3000, "b": 2000, "c": 0}


def test_it_survives_a_kill_of_the_iso_and_every_report_is_signed(tmp_path):
    gate = Gate(tmp_path, "gain")
    with closing(Deployment(gate.on(nashgrid.load(MARKET), "a"), tmp_path)) as market:
        producers, iso = {name: market.producer(name) for name in PAYMENTS}, market.iso()
        gate.reached()
        iso.kill()
        iso.wait()
        gate.open()
        iso = market.iso()
        for name, process in producers.items():
            status, told, _ = finished(process)
            [period] = told["periods"]
            assert (status, period["objection"]) == (0, "")
            assert period["payment"] == approx(PAYMENTS[name])
        status, result, _ = finished(iso)
    assert (status, result["certificate"]["holds"]) == (0, True)
    found = CliRunner().invoke(group, ["audit", str(market.journal), "--json"])
    assert json.loads(found.stdout)["signed"].keys() == PAYMENTS.keys()


@pytest.mark.parametrize("seed", seeds(8, 300))
def test_delay_loss_and_restarts_change_no_payment(seed):
    scenario = nashgrid.load(MARKET).with_options(answer_timeout_s=30, join_timeout_s=30)
    records = Simulation(scenario, seed).run().disk
    [ending] = audit(Contents(Header("test", scenario.agenda), tuple(records), "")).endings
    if ending.status == "settled":
        assert ending.outcome.payment[:3] == approx(list(PAYMENTS.values()))
    else:
        assert ending.status == "aborted" and "did not" in ending.reason


def test_a_frame_holds_every_markets_quote_unlabelled_and_none_twice():
    asked = []

    class Listening(Player):
        def handle(self, frame):
            if isinstance(frame, Turn) and frame.quote.advice:
                assert not frame.view
                asked.append([(q.price, q.mw, q.stiffness) for q in quotes_in(frame.quote)])
            return super().handle(frame)

    scenario = nashgrid.load(MARKET).with_producer("c", cost=Polynomial((0, 40, 0.1)))
    scenario = nashgrid.load(scenario, {"producers.b.max_mw": 80})
    Trial(scenario, {"c": Listening(scenario.party("c"))})
    assert max(map(len, asked)) == 2
    assert all(quotes == sorted(quotes) for quotes in asked)
    everything = [quote for quotes in asked for quote in quotes]
    assert len(set(everything)) == len(everything)


def test_no_claim_moves_an_allowed_gain():
    honest = run(MARKET)
    lying = run(nashgrid.load(MARKET).with_producer("c", strategy="claim", price=1e5))
    for name, capacity_mw in {"a": 100, "b": 100, "c": 200}.items():
        allowed = [result.participant(name).allowed_gain for result in (honest, lying)]
        assert allowed == approx([1e-6 * 10 * capacity_mw] * 2)


def forged_report(records):
    k = max(k for k, own in enumerate(records) if isinstance(own, Heard) and own.difference)
    message = records[k].message
    records[k] = structs.replace(
        records[k], message=Message(message.quantities, message.prices + 1)
    )


def in_record(change):
    def forge(records):
        [k] = [k for k, own in enumerate(records) if isinstance(own, Called)]
        *others, (name, record) = records[k].played.items()
        quantities, prices = record.quantities.copy(), record.prices.copy()
        change(quantities, prices)
        records[k] = replace(records[k], played=dict(others) | {name: Message(quantities, prices)})

    return forge


@pytest.mark.parametrize(
    ("forge", "words"),
    [
        (forged_report, "is not what the messages give"),
        # The flag and three outputs of the real market come first, and then west's market.
        (in_record(lambda mw, _: mw.put(4, 1)), "sheds load that it could serve"),
        (in_record(lambda mw, _: mw.put(7, -70)), "physics of the market without west"),
        (in_record(lambda mw, _: mw.put(6, 70)), "not on the outputs of the markets"),
        (in_record(lambda _, prices: prices.put(-1, 0)), "could gain up to"),
    ],
)
def test_the_audit_checks_every_market(forge, words):
    trial = Trial(nashgrid.load(TWO_BUSES).with_options(process="guided"))
    assert isinstance(trial.records[-3], Ended) and audit(trial.contents())
    forge(trial.records)
    with pytest.raises(JournalError, match=words):
        audit(trial.contents())


def test_a_released_client_is_told_when_it_joins():
    session = Session(nashgrid.load(MARKET).agenda)
    effects = session.receive(Joined("a", 0, revision=1), 0.0) + session.advance(0.0)
    receipt, _ = (effect.frame for effect in effects if isinstance(effect, Send))
    assert receipt.reason == "needs a newer client, to play vcg with the guided process"


@pytest.mark.parametrize("keys", [{"commitment": "optimal"}, {"reserves": {"spin": {"mw": 5}}}])
def test_what_is_not_convex_is_refused_with_what_to_use(keys):
    with pytest.raises(nashgrid.InputError, match=r"guided process does not take .* sealed vcg"):
        run(MARKET | keys)


@pytest.mark.parametrize("example", ["binodal", "elastic-pool"])
def test_it_finds_the_optimum_with_transport_losses_and_with_a_demand_curve(example):
    options = {"mechanism": "vcg", "process": "guided", "value_of_lost_load": 1000}
    assert run(example, verify=True, **options).verification.agrees


def test_learning_agents_play_it():
    env = nashgrid.env.parallel_env(nashgrid.load(MARKET).repeated(2), agents=["b"])
    env.reset(seed=0)
    rewards = [env.step({"b": [markup]})[1]["b"] for markup in (1.5, 2.5)]
    assert rewards == approx([1000, 0])
