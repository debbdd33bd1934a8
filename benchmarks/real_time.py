"""RTS-GMLC's 5 July: optimal commitment, then 288 intervals on the real wind, beside PyPSA."""

import logging
import math
import os
import time
import warnings
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import pypsa

import nashgrid
from benchmarks.harness import Row
from mechanisms.exchange import REAL_TIME, Brief, FromIso, FromParticipant
from mechanisms.sealed.bids import marginal_curve
from nashgrid import Scenario
from nashgrid.analysis.private import experiment_result
from nashgrid.launch.in_process import LocalSession
from nashgrid.launch.play import Play
from nashgrid.result_data import IntervalResult
from producer_client.agent import Agent

# PyPSA solves one interval in so many, and its time is multiplied by as much.
_STRIDE = 13
_Ranges = Mapping[str, tuple[float, float]]


def day() -> Scenario:
    folder = Path(os.environ["NASHGRID_CASES"], "rts-gmlc")
    gives = {"regional_Load": "area_load_mw", "wind": "max_mw", "pv": "max_mw"}
    gives |= {"hydro": "mw", "rtpv": "mw"}
    series = [{"file": folder / f"DAY_AHEAD_{name}.csv", "gives": gives[name]} for name in gives]
    series.append({"file": folder / "REAL_TIME_wind.csv", "gives": "max_mw", "stage": REAL_TIME})
    keys = {"case": folder / "RTS_GMLC.m", "plants_csv": folder / "gen.csv", "ids": "names"}
    return nashgrid.load(
        keys | {"series": series, "start": "2020-07-05", "end": "2020-07-06"},
        mechanism="nodal",
        commitment="optimal",
        horizon=24,
        case_dc_lines=True,
        value_of_lost_load=10_000,
    )


def measure() -> list[Row]:
    logging.disable()
    warnings.simplefilter("ignore")
    scenario, ranges_mw = day(), defaultdict[tuple[int, int], dict[str, Any]](dict)
    agents = {n: Agent(scenario.party(n), keeps_records=False) for n in scenario.agenda.roster()}

    def party(name: str) -> Any:
        def handle(frame: FromIso) -> FromParticipant | None:
            if isinstance(frame, Brief) and frame.stage == REAL_TIME:
                ranges_mw[frame.period, frame.interval][name] = frame.min_mw, frame.max_mw
            return agents[name].handle(frame)

        return handle

    local, started = LocalSession(scenario.agenda, {n: party(n) for n in agents}), _now()
    ledger = local.session.ledger
    for _ in local.run_until(lambda: bool(ledger.cleared or ledger.endings)):
        pass
    committed = _now()
    for _ in local.run_until(lambda: bool(ledger.endings)):
        pass
    result = experiment_result(scenario, Play(ledger.endings, {}), verify=False)
    if result.status != "settled":
        raise RuntimeError(result.reason)
    intervals = [period.stage(REAL_TIME).intervals for period in result.periods]
    ours_s = _now() - committed

    places = sorted(ranges_mw)[::_STRIDE]
    theirs = [_pypsa_s(scenario, t, ranges_mw[t, k], intervals[t][k]) for t, k in places]
    theirs_s = len(ranges_mw) * sum(theirs[1:]) / len(theirs[1:])
    return [
        ("the day ahead, with optimal commitment, CPU s", committed - started, ""),
        (f"its {len(ranges_mw)} intervals and the result, CPU s", ours_s, "at most 15"),
        (f"those / PyPSA's solves ({theirs_s:.0f} s)", ours_s / theirs_s, "at most 0.3"),
    ]


def _now() -> float:
    return time.process_time()


def _pypsa_s(scenario: Scenario, t: int, ranges_mw: _Ranges, ours: IntervalResult) -> float:
    """The time to solve one interval within the same ranges, which must cost the same."""
    market = scenario.agenda.periods[t].apply(scenario.agenda.market)
    network, lines = pypsa.Network(), market.grid.lines
    network.add("Bus", market.grid.buses)
    network.add(
        "Line",
        [line.id for line in lines],
        bus0=[line.from_bus for line in lines],
        bus1=[line.to_bus for line in lines],
        x=[line.reactance_pu * line.tap for line in lines],
        s_nom=[line.limit_mw for line in lines],
    )
    for link in market.dc_lines:
        ends = {"bus0": link.from_bus, "bus1": link.to_bus}
        network.add("Link", link.id, **ends, p_nom=link.max_mw, p_min_pu=link.min_mw / link.max_mw)
    taken_mw, cost = dict.fromkeys(market.grid.buses, 0.0), 0.0
    blocks: list[tuple[str, float, float]] = []
    loads_mw = {party.id: party.load_mw for party in market.participants}
    for party in scenario.agenda.market.participants:
        mw = ours.mw.get(party.id, 0.0)
        if party.id in ranges_mw:
            offer = marginal_curve(scenario.producers[party.id].cost_in(t), *ranges_mw[party.id])
            corners = pairwise(zip(offer.mw, offer.price, strict=True))
            blocks += [(party.bus, b - a, price) for (a, price), (b, _) in corners if b > a]
            cost, mw = cost + offer.area(mw), offer.mw[0]
        elif load_mw := loads_mw.get(party.id):
            blocks.append((party.bus, load_mw, market.value_of_lost_load or 0.0))
            cost, mw = cost + blocks[-1][2] * (load_mw + mw), -load_mw
        taken_mw[party.bus] -= mw
    buses, sizes_mw, prices = map(list, zip(*blocks, strict=True))
    network.add("Load", [*taken_mw], bus=[*taken_mw], p_set=[*taken_mw.values()])
    names = [f"block {k}" for k in range(len(blocks))]
    network.add("Generator", names, bus=buses, p_nom=sizes_mw, marginal_cost=prices)
    started = _now()
    network.optimize(solver_name="highs", log_to_console=False, progress=False)
    if not math.isclose(cost, network.objective, rel_tol=1e-6, abs_tol=1e-2):
        raise RuntimeError(f"period {t + 1}: the two found different costs")
    return _now() - started
