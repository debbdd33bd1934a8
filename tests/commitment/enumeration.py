"""A separate model of a day: it lists every on/off pattern, and solves a linear program for each.

It reads a scenario's dictionary, and shares nothing with the product but the solver.
"""

import math
from collections import defaultdict
from itertools import pairwise, product

import highspy
import numpy as np

INF = math.inf
HIGHS = highspy.Highs()
HIGHS.setOptionValue("output_flag", False)
HIGHS.setOptionValue("presolve", "off")


def random_day(seed, *, grid=False, extras=False, outages=False, horizons=1):
    rng = np.random.default_rng(seed)

    def number(low, high):
        return round(float(rng.uniform(low, high)), 2)

    def sometimes(chance, **keys):
        return keys if rng.random() < chance else {}

    def bus():
        return int(rng.integers(1, 4)) if grid else 1

    def unit():
        low = number(10, 40) * (rng.random() < 0.9)
        high = low + number(20, 60)
        mw, slopes = [low, (low + high) / 2, high], np.cumsum([number(10, 35), number(0, 15)])
        costs = np.cumsum([low * number(15, 50) + number(0, 100), *(slopes * np.diff(mw))])
        steps = np.cumsum([number(1, 400), number(0, 400), number(0, 400)]).tolist()
        state = {"initial_h": float(rng.choice([-6, -2, -1, 1, 2, 6]))}
        if state["initial_h"] > 0:
            state |= sometimes(0.7, initial_mw=number(low, high))
        return {
            "bus": bus(),
            "min_mw": low,
            "max_mw": high,
            "cost": {"points": [[a, float(b)] for a, b in zip(mw, costs, strict=True)]},
            "start_cost": [[h, price] for h, price in zip((1, 2, 4), steps, strict=True)],
            "min_up_h": int(rng.integers(0, 4)),
            "min_down_h": int(rng.integers(0, 4)),
            **sometimes(0.85, **state),
            **sometimes(0.6, ramp_mw_per_h=number(8, 40)),
            **sometimes(0.3, ramp_down_mw_per_h=number(8, 40)),
            **sometimes(0.5, start_mw=low + number(0, 15)),
            **sometimes(0.5, stop_mw=low + number(0, 15)),
        }

    count, horizon = [(2, 4), (3, 3), (2, 3), (1, 5)][int(rng.integers(4))]
    periods = [
        {"hours": float(rng.choice([1, 1, 1, 0.5, 2])), "loads_mw": {"town": number(50, 200)}}
        for _ in range(horizon * horizons)
    ]
    producers = {f"u{k}": unit() for k in range(count)}
    producers["base"] = {"bus": bus(), "max_mw": number(20, 70), "cost": number(5, 25)}
    producers["base"] |= sometimes(0.3, ramp_mw_per_h=number(10, 30))
    producers["peak"] = {"bus": 1, "max_mw": number(100, 220), "cost": number(60, 120)}
    day = {
        "mechanism": "nodal",
        "commitment": "optimal",
        "horizon": horizon,
        "buses": [1, 2, 3] if grid else [1],
        "periods": periods,
        "producers": producers,
        "loads": {"town": {"bus": 1, "mw": 100}},
        "reserves": sometimes(0.6, spin={"mw": number(5, 30), **sometimes(0.5, within_min=30)}),
    }
    if grid:
        day["lines"] = {
            f"l{a}{b}": {"from": a, "to": b, "reactance_pu": number(0.1, 0.3), "limit_mw": limit}
            for a, b in ((1, 2), (2, 3), (1, 3))
            for limit in [number(20, 80)]
        }
        day |= sometimes(0.5, dc_lines={"dc": {"from": 3, "to": 1, "min_mw": 0, "max_mw": 15}})
    if extras:
        store = {"bus": bus(), "max_mw": 20, "capacity_mwh": 30, "charge_efficiency": 0.8}
        day["storage"] = {"store": store | {"discharge_efficiency": 1, "cost": number(0, 3)}}
        day["consumers"] = {"mill": {"bus": bus(), "max_mw": 25, "value": number(20, 70)}}
        day["firms"] = {"acme": {"plants": ["u0", "store"]}}
        day["value_of_lost_load"] = number(100, 300)
        local = {"mw": number(5, 20), "within_min": 10, "buses": [bus()]}
        day["reserves"]["fast"] = local | {"shortfall_price": number(5, 50)}
        producers["u0"] |= sometimes(0.4, energy_mwh=number(30, 150))
    for period in periods if outages else ():
        period["absent"] = [f"u{k}" for k in range(count) if rng.random() < 0.2]
    return day


class Lp:
    def __init__(self):
        self.cost, self.bounds, self.rows = [], [], []
        # Terms by name of a row that must equal `self.wanted[name]`.
        self.sums, self.wanted = defaultdict(dict), defaultdict(float)

    def variable(self, cost=0.0, low=0.0, high=INF):
        self.cost.append(cost)
        self.bounds.append((low, high))
        return len(self.cost) - 1

    def at_most(self, terms, high=0.0):
        self.rows.append((terms, high))

    def solve(self):
        rows = [(terms, -INF, high) for terms, high in self.rows]
        rows += [(self.sums[k], self.wanted[k], self.wanted[k]) for k in self.sums | self.wanted]
        terms, low, high = zip(*rows, strict=True)
        columns, weights = zip(*(term for own in terms for term in own.items()), strict=True)
        starts, count = np.cumsum([0, *map(len, terms[:-1])]), len(self.cost)
        HIGHS.clearModel()
        HIGHS.addVars(count, *zip(*self.bounds, strict=True))
        HIGHS.changeColsCost(count, range(count), self.cost)
        HIGHS.addRows(len(rows), low, high, len(columns), starts, columns, weights)
        HIGHS.run()
        is_solved = HIGHS.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return HIGHS.getObjectiveValue() if is_solved else INF


def points(plant):
    cost = plant["cost"]
    return (
        cost["points"]
        if isinstance(cost, dict)
        else [[0, 0], [plant["max_mw"], plant["max_mw"] * cost]]
    )


def start_costs(plant, periods, name, pattern):
    """What the pattern's starts cost, or None if it breaks a minimum time."""
    held, total = plant.get("initial_h", INF if pattern[0] else -INF), 0.0
    for on, period in zip(pattern, periods, strict=True):
        is_out = name in period.get("absent", ())
        if on and (is_out or -plant.get("min_down_h", 0) < held < 0):
            return None
        if not (on or is_out) and 0 < held < plant.get("min_up_h", 0):
            return None
        if on and held < 0:
            steps = plant.get("start_cost", [[0, 0]])
            total += max([steps[0][1], *(price for h, price in steps if h <= -held)])
        held = (held if (held > 0) == on else 0) + period["hours"] * (1 if on else -1)
    return total


def patterns(day, name):
    plant, periods = day["producers"][name], day["periods"]
    if "start_cost" not in plant:
        return [(True,) * len(periods)]
    every = product((False, True), repeat=len(periods))
    return [own for own in every if start_costs(plant, periods, name, own) is not None]


def add_plant(lp, day, name, pattern):
    """A copy of the plant on this pattern, scaled by a weight. Its weights add up to one."""
    plant, periods = day["producers"][name], day["periods"]
    low, high = plant.get("min_mw", 0), plant["max_mw"]
    up = plant.get("ramp_mw_per_h", INF)
    down = plant.get("ramp_down_mw_per_h", up)
    weight = lp.variable(start_costs(plant, periods, name, pattern))
    lp.sums["weights", name][weight], lp.wanted["weights", name] = 1, 1

    def limit(terms, most_mw):
        if most_mw < INF and terms is not None:
            lp.at_most(terms | {weight: terms.get(weight, 0) - most_mw})

    was_on = plant["initial_h"] > 0 if "initial_h" in plant else pattern[0]
    before = ready = {weight: plant["initial_mw"]} if "initial_mw" in plant else None
    energy = {}
    for t, (on, period) in enumerate(zip(pattern, periods, strict=True)):
        hours = period["hours"]
        if not on:
            if was_on and name not in period.get("absent", ()):
                limit(ready, plant.get("stop_mw", INF))
                limit(before, low + down * hours)
            was_on = False
            continue
        mw, spent = lp.variable(), lp.variable(hours, -INF)
        lp.sums["bus", plant["bus"], t][mw] = 1
        for (mw0, cost0), (mw1, cost1) in pairwise(points(plant)):
            slope = (cost1 - cost0) / (mw1 - mw0)
            lp.at_most({mw: slope, weight: cost0 - slope * mw0, spent: -1})
        held = {}
        for reserve, keys in day["reserves"].items():
            if plant["bus"] in keys.get("buses", day["buses"]):
                held[k := lp.variable()] = keys.get("within_min", INF)
                lp.sums["reserve", reserve, t][k] = 1
        for minutes in held.values():
            limit({k: 1 for k in held if held[k] <= minutes}, up * minutes / 60)
        ready = dict.fromkeys([mw, *held], 1)
        limit(ready, high)
        limit({mw: -1}, -low)
        if not was_on:
            limit(ready, min(plant.get("start_mw", INF), low + up * hours))
        elif before is not None:
            limit(ready | {k: -x for k, x in before.items()}, up * hours)
            limit(before | {mw: -1}, down * hours)
        was_on, before, energy[mw] = True, {mw: 1}, hours
    limit(energy, plant.get("energy_mwh", INF))


def add_rest(lp, day):
    """Loads, stores, consumers, reserves and lines."""
    levels = {name: {} for name in day.get("storage", {})}
    for t, period in enumerate(day["periods"]):
        hours, load_mw = period["hours"], period["loads_mw"]["town"]
        lp.wanted["bus", 1, t] = load_mw
        if "value_of_lost_load" in day:
            lp.sums["bus", 1, t][lp.variable(hours * day["value_of_lost_load"], 0, load_mw)] = 1
        for keys in day.get("consumers", {}).values():
            lp.sums["bus", keys["bus"], t][
                lp.variable(-hours * keys["value"], 0, keys["max_mw"])
            ] = -1
        for name, keys in day.get("storage", {}).items():
            charge, give = (lp.variable(c, 0, keys["max_mw"]) for c in (0, hours * keys["cost"]))
            lp.sums["bus", keys["bus"], t] |= {charge: -1, give: 1}
            levels[name] = levels[name] | {charge: hours * keys["charge_efficiency"], give: -hours}
            lp.at_most(levels[name], keys["capacity_mwh"] - keys.get("initial_mwh", 0))
            lp.at_most({k: -x for k, x in levels[name].items()}, keys.get("initial_mwh", 0))
        for name, keys in day["reserves"].items():
            lp.wanted["reserve", name, t] = keys["mw"]
            if "shortfall_price" in keys:
                lp.sums["reserve", name, t][lp.variable(hours * keys["shortfall_price"])] = 1
        angle = {bus: lp.variable(0, -INF) for bus in day["buses"]}
        for name, keys in (day.get("lines", {}) | day.get("dc_lines", {})).items():
            most_mw = keys.get("limit_mw") or keys["max_mw"]
            flow = lp.variable(0, keys.get("min_mw", -most_mw), most_mw)
            lp.sums["bus", keys["from"], t][flow], lp.sums["bus", keys["to"], t][flow] = -1, 1
            if "reactance_pu" in keys:
                ends = {angle[keys["from"]]: 1, angle[keys["to"]]: -1}
                lp.sums["law", name, t] = ends | {flow: -keys["reactance_pu"]}


def cost_of(day, choices):
    """`choices` has some patterns for each plant: one is a commitment, and all are its hull."""
    lp = Lp()
    for name, own in choices.items():
        for pattern in own:
            add_plant(lp, day, name, pattern)
    add_rest(lp, day)
    return lp.solve()


def least_cost(day):
    """Costs, less consumers' values, plus the value of what is shed. Infinite if there is none."""
    names = [*day["producers"]]
    every = product(*(patterns(day, name) for name in names))
    return min(cost_of(day, {n: [p] for n, p in zip(names, own, strict=True)}) for own in every)


def hull_cost(day):
    return cost_of(day, {name: patterns(day, name) for name in day["producers"]})


def best_profit(day, name, prices):
    """`prices` is by ("bus", bus, period) and ("reserve", id, period)."""
    lp = Lp()
    for pattern in patterns(day, name):
        add_plant(lp, day, name, pattern)
    for key in [key for key in lp.sums if key[0] != "weights"]:
        for k in lp.sums.pop(key):
            lp.cost[k] -= prices[key] * day["periods"][key[2]]["hours"]
    return -lp.solve()


def horizons(day, result):
    """Each horizon as a day of its own, in the state that the result left, and its periods."""
    size, plants, stores = day["horizon"], day["producers"], day.get("storage", {})
    for first in range(0, len(day["periods"]), size):
        own = day | {"periods": day["periods"][first : first + size]}
        periods = result.each_period[first : first + size]
        yield own | {"producers": plants, "storage": stores}, periods
        if periods[0].status != "settled":
            return
        plants = {name: _after(name, plant, periods) for name, plant in plants.items()}
        levels = {name: periods[-1].participant(name).level_mwh for name in stores}
        stores = {name: keys | {"initial_mwh": levels[name]} for name, keys in stores.items()}


def _after(name, plant, periods):
    rows = [next((p for p in period.participants if p.id == name), None) for period in periods]
    pattern = [bool(row and row.on) for row in rows]
    held = plant.get("initial_h", INF if pattern[0] else -INF)
    for on, period in zip(pattern, periods, strict=True):
        held = (held if (held > 0) == on else 0) + period.hours * (1 if on else -1)
    return plant | {"initial_h": held, "initial_mw": rows[-1].mw if rows[-1] else 0.0}
