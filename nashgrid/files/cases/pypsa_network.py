"""A PyPSA network, as the dispatch problem that its own `optimize` solves."""

import math
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from iso_server.settings import MAX_HORIZON
from mechanisms.arrays import Floats
from mechanisms.errors import InputError, some
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Participant
from mechanisms.model.assets.store import Storage
from mechanisms.model.costs import Polynomial
from mechanisms.model.grid import Line
from mechanisms.model.market import Period
from nashgrid.files.builder import UNLIMITED_MW, PlacedCost, ScenarioBuilder
from nashgrid.files.cases.libraries import calling, require_extra
from nashgrid.files.cases.pypsa_folder import check_titles
from nashgrid.files.cases.pypsa_tables import Components, times
from nashgrid.files.syntax.names import check_id, printable
from nashgrid.files.syntax.timestamps import spell

_KINDS = ("Generator", "StorageUnit", "Store", "Load", "Link", "Line", "Transformer")
# For linked snapshots that are too many to clear together.
_LONG_HORIZON = 168
# A limit must be positive, and PyPSA's may be 0.
_LEAST_LIMIT_MW = 1e-9


def read_pypsa(given: Any) -> ScenarioBuilder:
    source = str(given) if isinstance(given, Path) else "the PyPSA network"
    require_extra("pypsa", source)
    with calling("pypsa", source), np.errstate(all="ignore"):
        import pypsa

        # Otherwise, opening a file asks the web for a newer PyPSA.
        with pypsa.option_context("general.allow_network_requests", False):
            network = pypsa.Network(given) if isinstance(given, Path) else given
        if isinstance(given, Path) and given.is_dir() and not network.has_scenarios:
            check_titles(given, network)
        name = given.stem if isinstance(given, Path) else str(network.name or "network")
        return _Network(network, ScenarioBuilder(source, printable(name))).read()


class _Network:
    def __init__(self, network: Any, builder: ScenarioBuilder) -> None:
        self.network, self.builder = network, builder
        self.caveats: list[str] = []
        self._refuse_other_problems()
        network.calculate_dependent_values()
        self.of = {kind: Components(network, kind, builder.source, self.caveats) for kind in _KINDS}
        self.uses = Counter(name for parts in self.of.values() for name in parts.names)
        self.hours: Floats = np.array(network.snapshot_weightings["objective"], dtype=float)
        if not ((self.hours > 0) & (self.hours <= 1e6)).all():
            raise InputError(f"{builder.source}: each snapshot's weighting must be from 0 to 1e6")
        self.ranges_mw: list[dict[str, tuple[float, float]]] = [{} for _ in self.hours]
        self.limits_mw: list[dict[str, float]] = [{} for _ in self.hours]

    def read(self) -> ScenarioBuilder:
        builder = self.builder
        builder.buses = dict.fromkeys(map(self._checked, self.network.buses.index))
        for kind in ("Line", "Transformer"):
            self._read_lines(self.of[kind])
        self._read_links(self.of["Link"])
        self._read_generators(self.of["Generator"])
        self._read_storage_units(self.of["StorageUnit"])
        self._read_stores(self.of["Store"])
        self._read_loads(self.of["Load"])
        labels = (
            spell(t) if isinstance(t, datetime) else printable(str(t))
            for t in self.network.snapshots
        )
        figures = zip(labels, self.hours.tolist(), self.ranges_mw, self.limits_mw, strict=True)
        builder.periods = tuple(
            Period(label, hours, ranges_mw=ranges_mw, line_limits_mw=limits_mw)
            for label, hours, ranges_mw, limits_mw in figures
        )
        builder.names = {name: name for name in builder.participants}
        builder.cost_table = builder.source
        self._set_horizon()
        self._note_other_problems()
        builder.warnings += [f"{builder.source}: {caveat}" for caveat in self.caveats]
        return builder

    def _refuse_other_problems(self) -> None:
        network, source = self.network, self.builder.source
        if network.buses.empty:
            raise InputError(f"{source}: there are no buses; is this a PyPSA network?")
        if network.has_scenarios:
            raise InputError(
                f"{source}: stochastic scenarios are not modelled; pick one with get_scenario"
            )
        if network.has_periods:
            raise InputError(f"{source}: expansion over investment periods is not modelled")
        if hasattr(network, "processes") and len(network.processes):
            names = printable(some([str(name) for name in network.processes.index]))
            raise InputError(f"{source}: Process {names}: coupled sectors are not modelled")

    def _note_other_problems(self) -> None:
        if names := [str(name) for name in self.network.global_constraints.index]:
            self.caveats.append(f"GlobalConstraint {printable(some(names))}: it is ignored")
        if carriers := sorted(set(self.network.buses.carrier) - {"AC", "DC", "", "electricity"}):
            sectors = printable(some(carriers))
            self.caveats.append(
                f"sectors are not modelled, so buses of {sectors} trade as electricity"
            )

    def _checked(self, name: object) -> str:
        try:
            return check_id(str(name))
        except InputError as error:
            raise InputError(f"{self.builder.source}: {error}; rename it") from None

    def _ids(self, parts: Components) -> list[str]:
        """PyPSA lets components of different kinds share a name."""
        return [self._checked(n if self.uses[n] == 1 else f"{parts.kind} {n}") for n in parts.names]

    def _buses(self, parts: Components, key: str) -> list[str]:
        buses = parts.texts(key)
        parts.refuse([bus not in self.builder.buses for bus in buses], f"its `{key}` is not a bus")
        return buses

    def _ends(self, parts: Components) -> list[tuple[str, str]]:
        ends = list(zip(self._buses(parts, "bus0"), self._buses(parts, "bus1"), strict=True))
        parts.refuse([start == end for start, end in ends], "it joins a bus to itself")
        return ends

    def _read_lines(self, lines: Components) -> None:
        ends, carriers = self._ends(lines), self.network.buses.carrier
        # PyPSA's per-unit base is 1 MVA, and in a DC grid the resistances share out the flow.
        r_pu, x_pu = (self.builder.base_mva * lines.column(f"{k}_pu_eff") for k in "rx")
        x_pu = lines.finite(np.where([carriers[bus] == "AC" for bus, _ in ends], x_pu, r_pu), "x")
        limits_mw = times(lines.capacity(), lines.series("s_max_pu"))
        lines.refuse(~(limits_mw >= 0), "its limit must be a number from 0")
        limits_mw = np.maximum(limits_mw, _LEAST_LIMIT_MW)
        figures = zip(x_pu.tolist(), lines.finite(r_pu, "r").tolist(), limits_mw.T, strict=True)
        for name, buses, (x, r, limit_mw) in zip(self._ids(lines), ends, figures, strict=True):
            self.builder.lines[name] = Line(name, *buses, x, r, self._limit_mw(name, limit_mw))

    def _limit_mw(self, name: str, limits_mw: Floats) -> float:
        for k in np.flatnonzero(limits_mw < limits_mw.max()):
            self.limits_mw[k][name] = max(float(limits_mw[k]), _LEAST_LIMIT_MW)
        return float(limits_mw.max())

    def _read_links(self, links: Components) -> None:
        for key in links.static.filter(regex=r"^bus([2-9]|\d\d)$"):
            links.refuse(
                list(map(bool, links.texts(key))), f"sectors coupled by `{key}` are not modelled"
            )
        efficiency = links.steady("efficiency")
        links.refuse(
            ~((efficiency > 0) & (efficiency <= 1)),
            "an efficiency that is not from 0 to 1 couples sectors, which is not modelled",
        )
        low, high = self._operating_mw(links, np.minimum(links.capacity(), UNLIMITED_MW / 100))
        links.warn(
            (low < 0) & (efficiency < 1), "a reversed flow loses power, where in PyPSA it gains"
        )
        ends = self._ends(links)
        for k, name in enumerate(self._ids(links)):
            least, most = float(low[:, k].min()), float(high[:, k].max())
            limits_mw = np.maximum(-low[:, k], high[:, k])
            is_kept = np.array_equal(np.maximum(least, -limits_mw), low[:, k])
            if not (is_kept and np.array_equal(np.minimum(most, limits_mw), high[:, k])):
                links.refuse(
                    np.arange(len(ends)) == k,
                    "its limits may vary only as one capacity does; give each way its own link",
                )
            self._limit_mw(name, limits_mw)
            self.builder.dc_lines[name] = DcLine(
                name, *ends[k], least, most, float(1 - efficiency[k])
            )

    def _operating_mw(self, parts: Components, capacity_mw: Floats) -> tuple[Floats, Floats]:
        low, high = (times(capacity_mw, parts.series(key)) for key in ("p_min_pu", "p_max_pu"))
        if "committable" in parts.static:
            low = np.where(parts.column("committable") != 0, np.minimum(low, 0), low)
        fixed_mw = parts.series("p_set")
        low, high = (np.where(np.isnan(fixed_mw), bound, fixed_mw) for bound in (low, high))
        parts.refuse(~(low <= high), "its least power must be a number no more than its greatest")
        return low, high

    def _add(self, party: Participant, low_mw: Floats, high_mw: Floats) -> None:
        """With the widest range that it ever has, and each period's own where that differs."""
        low_mw = np.where(low_mw <= -UNLIMITED_MW, -math.inf, low_mw) + 0.0
        high_mw = np.where(high_mw >= UNLIMITED_MW, math.inf, high_mw) + 0.0
        low, high = float(low_mw.min()), float(high_mw.max())
        if party.kind == "load":
            low = high = low if low == high else float(low_mw.mean())
        for k in np.flatnonzero((low_mw != low) | (high_mw != high)):
            self.ranges_mw[k][party.id] = (float(low_mw[k]), float(high_mw[k]))
        self.builder.participants[party.id] = replace(party, min_mw=low, max_mw=high)
        self.builder.places[party.id] = f"{self.builder.source}: {party.id}"

    def _read_costs(self, parts: Components, sign: Floats) -> None:
        linear = parts.series("marginal_cost") / sign
        quadratic = parts.series("marginal_cost_quadratic") / sign**2
        for k, name in enumerate(self._ids(parts)):
            terms = np.stack([linear[:, k], quadratic[:, k]], axis=1)
            turns = np.flatnonzero((terms[1:] != terms[:-1]).any(axis=1)) + 1
            costs = {
                t: PlacedCost(Polynomial((0.0, b, c) if c else (0.0, b)), self.builder.places[name])
                for t in (0, *turns.tolist())
                for b, c in [terms[t].tolist()]
            }
            self.builder.costs[name] = costs.pop(0)
            if costs:
                self.builder.cost_changes[name] = costs

    def _read_generators(self, plants: Components) -> None:
        plants.warn(
            plants.column("committable") != 0,
            "commitment is not modelled, so it may run at any output from 0, with no start-up or "
            "stand-by cost",
        )
        capacity_mw, sign = plants.capacity(), plants.column("sign")
        plants.refuse(~(abs(sign) > 0), "its `sign` must not be 0")
        low, high = np.sort(np.multiply(self._operating_mw(plants, capacity_mw), sign), axis=0)
        up, down = (plants.steady(f"ramp_limit_{way}") for way in ("up", "down"))
        up, down = np.where(sign > 0, [up, down], [down, up]) * capacity_mw * abs(sign)
        if np.ptp(self.hours):
            effect = (
                "PyPSA's ramp is for a snapshot of any weighting, and here it is for the mean one"
            )
            plants.warn(np.isfinite(up) | np.isfinite(down), effect)
        initial_mw = plants.series("p_init")[0] * sign if "p_init" in plants.static else up * np.nan
        budget_mwh = plants.column("e_sum_max")
        plants.refuse(np.isfinite(budget_mwh) & (sign < 0), "`e_sum_max` needs a positive `sign`")
        budget_mwh *= sign * self._stretch(plants, "generators", np.isfinite(budget_mwh))
        for k, (name, bus) in enumerate(
            zip(self._ids(plants), self._buses(plants, "bus"), strict=True)
        ):
            rise, fall = _finite(up[k] / self.hours.mean()), _finite(down[k] / self.hours.mean())
            party = Participant(
                name,
                bus,
                0.0,
                0.0,
                ramp_mw_per_h=rise,
                ramp_down_mw_per_h=None if fall == rise else math.inf if fall is None else fall,
                initial_mw=_finite(initial_mw[k]),
                energy_mwh=_finite(budget_mwh[k]),
                kind="consumer" if low[:, k].min() < 0 >= high[:, k].max() else "producer",
            )
            self._add(party, low[:, k], high[:, k])
        self._read_costs(plants, sign)

    def _stretch(self, parts: Components, weighting: str, chosen: Any) -> float:
        """A period has one length, so energy is scaled where PyPSA counts it by another."""
        ratios = self.hours / np.array(self.network.snapshot_weightings[weighting], dtype=float)
        if not (np.isfinite(ratios[0]) and np.allclose(ratios, ratios[0], rtol=1e-9, atol=0)):
            parts.refuse(
                chosen, f"the `{weighting}` weightings must be in proportion to `objective`"
            )
        elif ratios[0] != 1:
            parts.warn(chosen, f"its MWh are multiplied by {ratios[0]:g}, as the weightings differ")
        return float(ratios[0])

    def _read_storage_units(self, units: Components) -> None:
        capacity_mw = units.finite(units.capacity(), "p_nom")
        low, high = self._operating_mw(units, capacity_mw)
        size_mwh = capacity_mw * units.column("max_hours")
        efficiencies = np.array(
            [units.steady(f"efficiency_{way}") for way in ("store", "dispatch")]
        )
        # One that cannot store is one that cannot charge.
        low = np.where(efficiencies[0] == 0, np.minimum(high, 0), low)
        efficiencies[0, efficiencies[0] == 0] = 1
        units.refuse(
            ~((efficiencies >= 1e-6) & (efficiencies <= 1)), "efficiencies must be from 0 to 1"
        )
        stores = self._stores(units, "state_of_charge", size_mwh, 0 * size_mwh)
        buses = self._buses(units, "bus")
        for k, name in enumerate(self._ids(units)):
            charge, discharge = efficiencies[:, k].tolist()
            store = replace(stores[k], charge_efficiency=charge, discharge_efficiency=discharge)
            self._add(Participant(name, buses[k], 0, 0, storage=store), low[:, k], high[:, k])
            party = self.builder.participants[name]
            wide = replace(party, min_mw=min(party.min_mw, 0.0), max_mw=max(party.max_mw, 0.0))
            for ranges_mw in self.ranges_mw if wide != party else ():
                ranges_mw.setdefault(name, (party.min_mw, party.max_mw))
            self.builder.participants[name] = wide
        self._read_costs(units, np.ones(len(buses)))

    def _read_stores(self, tanks: Components) -> None:
        size_mwh = tanks.capacity()
        floor_mwh, top_mwh = (times(size_mwh, tanks.steady(f"e_{k}_pu")) for k in ("min", "max"))
        stores, buses = self._stores(tanks, "e", top_mwh, floor_mwh), self._buses(tanks, "bus")
        for name, bus, store in zip(self._ids(tanks), buses, stores, strict=True):
            # A Store has no limit of power but its size.
            most_mw = np.full(
                len(self.hours), max(store.capacity_mwh, store.initial_mwh) / self.hours.min()
            )
            self._add(Participant(name, bus, 0, 0, storage=store), -most_mw, most_mw)
            self.builder.costs[name] = PlacedCost(Polynomial((0.0, 0.0)), self.builder.places[name])

    def _stores(
        self, parts: Components, level: str, top_mwh: Floats, floor_mwh: Floats
    ) -> list[Storage]:
        """Levels count from `floor_mwh`."""
        cyclic = parts.column("e_cyclic" if level == "e" else "cyclic_state_of_charge") != 0
        initial_mwh, solved = parts.column(f"{level}_initial"), parts.solved(level)
        if solved is not None:
            initial_mwh = np.where(cyclic, solved[-1], initial_mwh)
        start = (
            "its last level in the stored optimum" if solved is not None else f"`{level}_initial`"
        )
        parts.warn(cyclic, f"a cycle cannot choose its own level, so it starts and ends at {start}")
        stretch = self._stretch(parts, "stores", np.ones(len(cyclic), dtype=bool))
        size_mwh = parts.finite((top_mwh - floor_mwh) * stretch, "its size")
        initial_mwh = (initial_mwh - floor_mwh) * stretch
        loss = parts.steady("standing_loss")
        parts.refuse(~((loss >= 0) & (loss < 1)), "`standing_loss` must be from 0 to under 1")
        parts.warn((loss > 0) & (floor_mwh != 0), "what lies below `e_min_pu` has no standing loss")
        loss = loss if stretch == 1 else 1 - (1 - loss) ** (1 / stretch)
        # PyPSA takes no standing loss from an initial level.
        initial_mwh = np.where(cyclic, initial_mwh, initial_mwh / (1 - loss) ** self.hours[0])
        within_mwh = np.clip(initial_mwh, 0, size_mwh)
        parts.refuse(~(size_mwh >= 0) | np.isnan(initial_mwh), "its size and level must be from 0")
        parts.warn(
            abs(within_mwh - initial_mwh) > 1e-6 * size_mwh, "its initial level is cut to its size"
        )
        figures = np.array([size_mwh, within_mwh, within_mwh * cyclic, loss]).T.tolist()
        return [Storage(size, 1.0, 1.0, *levels) for size, *levels in figures]

    def _read_loads(self, loads: Components) -> None:
        mw = loads.finite(loads.series("p_set") * loads.column("sign"), "p_set")
        for name, bus, own_mw in zip(
            self._ids(loads), self._buses(loads, "bus"), mw.T, strict=True
        ):
            self._add(Participant(name, bus, 0, 0, kind="load"), own_mw, own_mw)
            self.builder.loads.add(name)

    def _set_horizon(self) -> None:
        parties, count = self.builder.participants.values(), len(self.hours)
        if not any(
            p.storage or (p.ramp_mw_per_h, p.ramp_down_mw_per_h, p.energy_mwh) != (None,) * 3
            for p in parties
        ):
            return
        self.builder.horizon = count if count <= MAX_HORIZON else _LONG_HORIZON
        if count > MAX_HORIZON:
            self.caveats.append(
                f"its {count:,} snapshots are cleared {_LONG_HORIZON} at a time, not together, and "
                "each such horizon has its share of any `e_sum_max`"
            )
            for party in [party for party in parties if party.energy_mwh]:
                share_mwh = (party.energy_mwh or 0.0) * _LONG_HORIZON / count
                self.builder.participants[party.id] = replace(party, energy_mwh=share_mwh)


def _finite(number: float) -> float | None:
    return float(number) if abs(number) < UNLIMITED_MW else None
