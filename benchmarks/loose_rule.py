"""Rounds until the loose rule first holds: mismatch under 0.01 per unit, and cost within 1%.

The mismatch is the largest at any bus between the outputs that the participants answered and the
outflow at the rings' means. The cost is that of those outputs. Run with NASHGRID_CASES set:

    python -m benchmarks.loose_rule
"""

import json
import math
import os
from pathlib import Path

import numpy as np

import nashgrid
from iso_server.market.order_book import OrderBook
from iso_server.processes.base import Round
from mechanisms.exchange import Reply
from mechanisms.network.rules import NetworkMarket
from nashgrid.scenario import Scenario
from producer_client.agent import Agent

MISMATCH_PU, COST_GAP = 0.01, 0.01
MOST_ROUNDS = 1_500
# The iterations of PowerModelsADA's ADMM, on 2 to 4 cooperating areas.
PUBLISHED = {"14_ieee": 15, "24_ieee_rts": 174, "30_ieee": 21, "73_ieee_rts": 75, "300_ieee": 26}


def rounds_to_loose_rule(scenario: Scenario, optimal_cost: float) -> float:
    """NaN if the rule does not hold within MOST_ROUNDS."""
    book = OrderBook(scenario.agenda, 0, {}, 0)
    market, rules = book.market, book.rules
    assert isinstance(rules, NetworkMarket)
    physics, rings = rules.physics, rules.rings
    agents = {name: Agent(scenario.producers[name]) for name in book.seats}
    for name, agent in agents.items():
        agent.handle(book.brief(name))
    # A unit fixed at 0 MW has no place in the market, but its constant cost counts.
    mw = dict.fromkeys(scenario.producers, 0.0) | {p.id: p.max_mw for p in market.participants}

    for number in range(1, MOST_ROUNDS + 1):
        step = book.process.step(book.profile, set())
        if not isinstance(step, Round):
            break
        book.start_round(number, step)
        for name, agent in agents.items():
            book.ask(name)
            reply = agent.handle(book.turn(name))
            assert isinstance(reply, Reply)
            book.take(name, reply.answer)
            mw[name] = reply.answer.mw
        means = rings.mean(np.concatenate([message.quantities for message in book.profile]))
        outflow_mw = physics.outflow_mw(physics.flow_mw(means[: physics.state_size]))
        made_mw = np.bincount(rings.bus, [mw[p.id] for p in market.participants], len(outflow_mw))
        mismatch_pu = np.abs(made_mw - outflow_mw).max() / market.grid.base_mva
        cost = sum(p.cost.value(mw[name]) for name, p in scenario.producers.items() if p.cost)
        if mismatch_pu < MISMATCH_PU and abs(cost / optimal_cost - 1) <= COST_GAP:
            return number
    return math.nan


def measure() -> list[tuple[str, float, str]]:
    """(what, figure, comparison) for each case and process."""
    if "NASHGRID_CASES" not in os.environ:
        raise SystemExit("set NASHGRID_CASES to a folder with pglib/ and expected.json")
    folder = Path(os.environ["NASHGRID_CASES"])
    expected = json.loads((folder / "expected.json").read_text())
    rows = []
    for case, published in PUBLISHED.items():
        name = f"pglib/pglib_opf_case{case}.m"
        for process in ("guided", "local"):
            scenario = nashgrid.load(folder / name).with_options(process=process)
            rounds = rounds_to_loose_rule(scenario, expected[name]["cost"])
            what = f"rounds to the loose rule, {process}, case{case}"
            rows.append((what, rounds, f"PowerModelsADA: {published}, on 2 to 4 areas"))
    return rows


if __name__ == "__main__":
    for what, rounds, comparison in measure():
        figure = f"over {MOST_ROUNDS:,}" if math.isnan(rounds) else f"{rounds:,.0f}"
        print(f"{what:<56}{figure:>12}   {comparison}")
