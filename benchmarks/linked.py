"""Many periods of PGLib 118, in-process and warm, beside PyPSA with HiGHS on the same problem."""

import logging
import math
import warnings
from typing import Any

import numpy as np
import pypsa

import nashgrid
from benchmarks import markets
from benchmarks.harness import Row, warm_pair
from nashgrid import Scenario


def measure() -> list[Row]:
    logging.disable()
    warnings.simplefilter("ignore")
    return [
        _beside_pypsa("168 hours / PyPSA", markets.week(), "at most 0.4"),
        _beside_pypsa("24 linked hours / PyPSA", markets.linked_day(), "at most 1"),
    ]


def _beside_pypsa(what: str, scenario: Scenario, target: str) -> Row:
    def theirs(network: Any) -> Any:
        network.optimize(solver_name="highs", log_to_console=False, progress=False)
        return network

    row, result, network = warm_pair(
        what,
        (lambda: scenario, lambda own: nashgrid.run(own, in_process=True)),
        (lambda: _network(scenario), theirs),
        target,
        pairs=11,
    )
    if not math.isclose(sum(p.total_cost for p in result.periods), network.objective, rel_tol=1e-6):
        raise RuntimeError(f"{what}: the two found different costs")
    prices = network.buses_t.marginal_price[[*result.prices]].to_numpy()
    for period, own in zip(result.periods, prices, strict=True):
        if period.unique_prices and not np.allclose([*period.prices.values()], own, atol=1e-4):
            raise RuntimeError(f"{what}: the two found different prices in period {period.label}")
    return row


def _network(scenario: Scenario) -> Any:
    """The scenario's market, which must have linear costs and no phase shifts."""
    market, periods = scenario.agenda.market, scenario.agenda.periods
    network, lines = pypsa.Network(), market.grid.lines
    network.set_snapshots(range(len(periods)))
    network.add("Bus", market.grid.buses)
    network.add(
        "Line",
        [line.id for line in lines],
        bus0=[line.from_bus for line in lines],
        bus1=[line.to_bus for line in lines],
        x=[line.reactance_pu * line.tap for line in lines],
        s_nom=[line.limit_mw for line in lines],
    )
    loads = [party for party in market.participants if party.load_mw]
    load_mw = np.outer([period.load_scale for period in periods], [load.load_mw for load in loads])
    network.add(
        "Load", [load.id for load in loads], bus=[load.bus for load in loads], p_set=load_mw
    )
    for party in (party for party in market.participants if party.has_choice):
        cost = scenario.producers[party.id].cost_in(0).marginal(0.0)
        shared = {"bus": party.bus, "p_nom": party.max_mw, "marginal_cost": cost}
        if store := party.storage:
            network.add(
                "StorageUnit",
                party.id,
                max_hours=store.capacity_mwh / party.max_mw,
                efficiency_store=store.charge_efficiency,
                efficiency_dispatch=store.discharge_efficiency,
                **shared,
            )
        else:
            ramp = (party.ramp_mw_per_h or math.nan) / party.max_mw
            network.add("Generator", party.id, ramp_limit_up=ramp, ramp_limit_down=ramp, **shared)
    return network
