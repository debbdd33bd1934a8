"""A PyPSA network, as the dispatch problem that its own `optimize` solves."""

import math
from collections import Counter
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from iso_server.settings import MAX_HORIZON
from mechanisms.arrays import Floats
from mechanisms.errors import InputError, some
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Participant
from mechanisms.model.assets.store import Storage
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from mechanisms.model.grid import Line
from mechanisms.model.market import Period
from nashgrid.files.builder import UNLIMITED_MW, PlacedCost, ScenarioBuilder, Unmodelled
from nashgrid.files.cases.formats import calling, require_extra
from nashgrid.files.cases.pypsa_commitment import commit_generators
from nashgrid.files.cases.pypsa_tables import Components, check_titles, release, saved_by, times
from nashgrid.files.syntax.names import check_id, printable
from nashgrid.files.syntax.timestamps import spell

_KINDS = ("Generator", "StorageUnit", "Store", "Load", "Link", "Line", "Transformer")
# For linked snapshots that are too many to clear together.
_LONG_HORIZON = 168
# A limit must be positive, and PyPSA's may be 0.
_LEAST_LIMIT_MW = 1e-9
_UNCOMMITTED = (
    'commitment is not used unless commitment = "optimal", so it may run at any output from 0, '
    "with no minimum times and no start-up or stand-by cost"
)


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
        builder = ScenarioBuilder(source, printable(name))
        saved = printable(saved_by(given)) if isinstance(given, Path) else ""
        if release(saved)[:2] > release(pypsa.__version__)[:2]:
            fault = f"PyPSA {saved} saved it, and the installed {pypsa.__version__} may drop parts"
            builder.unmodelled.append(Unmodelled("pypsa_version", fault, "check the result"))
        return _Network(network, builder).read()


class _Network:
    def __init__(self, network: Any, builder: ScenarioBuilder) -> None:
        self.network, self.builder = network, builder
        self._refuse_other_problems()
        network.calculate_dependent_values()
        kinds = [component.name for component in network.components.values()]
        self.of = {kind: Components(network, kind, builder) for kind in kinds}
        self.uses = Counter(name for kind in _KINDS for name in self.of[kind].names)
        self.hours: Floats = np.array(network.snapshot_weightings["objective"], dtype=float)
        if not ((self.hours > 0) & (self.hours <= 1e6)).all():
            raise InputError(f"{builder.source}: each snapshot's weighting must be from 0 to 1e6")
        # By snapshot, then by the field of its Period, then by id.
        self.changes: list[dict[str, Any]] = [{} for _ in self.hours]

    def read(self) -> ScenarioBuilder:
        builder = self.builder
        builder.buses = dict.fromkeys(map(self._checked, self.network.buses.index))
        ac_buses = self._ac_buses()
        for kind in ("Line", "Transformer"):
            self._read_lines(self.of[kind], ac_buses)
        self._read_links(self.of["Link"])
        self._read_generators(self.of["Generator"])
        self._read_storage_units(self.of["StorageUnit"])
        self._read_stores(self.of["Store"])
        self._read_loads(self.of["Load"])
        snapshots = zip(self.network.snapshots, self.hours.tolist(), self.changes, strict=True)
        builder.periods = tuple(
            Period(_label(snapshot), hours, **changes) for snapshot, hours, changes in snapshots
        )
        builder.names = {name: name for name in builder.participants}
        builder.cost_table = builder.source
        self._set_horizon()
        if carriers := sorted(set(self.network.buses.carrier) - {"AC", "DC", "", "electricity"}):
            builder.warnings.append(
                f"{builder.source}: sectors are not modelled, so buses of "
                f"{printable(some(carriers))} trade as electricity"
            )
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

    def _vary(self, field: str, name: str, usual: tuple[float, ...], *series: Floats) -> None:
        """Give a period's `field` the figures of each snapshot in which they are not the usual."""
        figures = np.stack(series, axis=1) + 0.0
        for k in np.flatnonzero((figures != usual).any(axis=1)):
            own = tuple(figures[k].tolist())
            self.changes[k].setdefault(field, {})[name] = own if len(own) > 1 else own[0]

    def _ac_buses(self) -> set[str]:
        """PyPSA takes the carrier of a whole synchronous grid from its first bus."""
        grids = DisjointSet(self.builder.buses)
        for ends in self._ends(self.of["Line"]) + self._ends(self.of["Transformer"]):
            grids.merge(*ends)
        carriers: dict[str, str] = {}
        for bus, carrier in zip(self.builder.buses, self.network.buses.carrier, strict=True):
            carriers.setdefault(grids[bus], carrier)
        return {bus for bus in self.builder.buses if carriers[grids[bus]] == "AC"}

    def _read_lines(self, lines: Components, ac_buses: set[str]) -> None:
        ends = self._ends(lines)
        is_ac = np.array([bus in ac_buses for bus, _ in ends], dtype=bool)
        # PyPSA's per-unit base is 1 MVA, and in a DC grid the resistances share out the flow.
        r_pu, x_pu = (self.builder.base_mva * lines.column(f"{k}_pu_eff") for k in "rx")
        x_pu, r_pu = lines.finite(np.where(is_ac, x_pu, r_pu), "x"), lines.finite(r_pu, "r")
        limits_mw = times(lines.capacity(), lines.series("s_max_pu"))
        lines.refuse(~(limits_mw >= 0), "its limit must be a number from 0")
        limits_mw = np.maximum(limits_mw, _LEAST_LIMIT_MW)
        angles, shifts = np.radians(lines.steady("v_ang_max")), np.zeros(len(ends))
        if lines.kind == "Transformer":
            shifts = np.radians(lines.finite(lines.steady("phase_shift"), "phase_shift"))
        else:
            angles[[carrier != "AC" for carrier in lines.texts("carrier")]] = math.inf
        lines.refuse(angles <= 0, "`v_ang_max` must be above 0")
        lines.cannot_model(np.isfinite(angles) & ~is_ac, "v_ang_max", "a DC grid's `v_ang_max`")
        angles[np.isnan(angles) | ~is_ac] = math.inf
        figures = np.array([x_pu, r_pu, limits_mw.max(axis=0), shifts, angles]).T.tolist()
        for k, name in enumerate(self._ids(lines)):
            x, r, limit_mw, shift, angle = figures[k]
            self._vary("line_limits_mw", name, (limit_mw,), limits_mw[:, k])
            self.builder.lines[name] = Line(
                name, *ends[k], x, r, limit_mw, 1.0, shift, -angle, angle
            )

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
        low, high = _operating_mw(links, np.minimum(links.capacity(), UNLIMITED_MW / 100))
        gains = "the power that a reversed flow gains from an `efficiency` below 1"
        links.cannot_model((low < 0) & (efficiency < 1), "efficiency", gains, "it loses instead")
        ends = self._ends(links)
        for k, name in enumerate(self._ids(links)):
            widest = float(low[:, k].min()), float(high[:, k].max())
            self._vary("dc_ranges_mw", name, widest, low[:, k], high[:, k])
            self.builder.dc_lines[name] = DcLine(name, *ends[k], *widest, float(1 - efficiency[k]))

    def _add(self, party: Participant, low_mw: Floats, high_mw: Floats) -> None:
        """With the widest range that it ever has, and each period's own where that differs."""
        low_mw = np.where(low_mw <= -UNLIMITED_MW, -math.inf, low_mw) + 0.0
        high_mw = np.where(high_mw >= UNLIMITED_MW, math.inf, high_mw) + 0.0
        low, high = float(low_mw.min()), float(high_mw.max())
        if party.kind == "load":
            low = high = low if low == high else float(low_mw.mean())
        elif party.storage:
            low, high = min(low, 0.0), max(high, 0.0)
        self._vary("ranges_mw", party.id, (low, high), low_mw, high_mw)
        self.builder.participants[party.id] = replace(party, min_mw=low, max_mw=high)
        self.builder.places[party.id] = f"{self.builder.source}: {party.id}"

    def _read_costs(self, parts: Components, capacity_mw: Floats, sign: Floats) -> None:
        linear = parts.series("marginal_cost") / sign
        quadratic = parts.series("marginal_cost_quadratic") / sign**2
        curves = dict(parts.curves("marginal_cost"))
        has_both = quadratic.any(axis=0) & np.isin(parts.names, list(curves))
        key = "marginal_cost_quadratic"
        parts.cannot_model(has_both, key, f"`{key}` beside a piecewise cost")
        for k, name in enumerate(self._ids(parts)):
            place = self.builder.places[name]
            if curve := curves.get(parts.names[k]):
                mw, prices = curve[0] * capacity_mw[k], curve[1]
                values = np.cumsum(np.diff(mw, prepend=mw[0]) * prices)
                points = sorted({*zip((mw * sign[k] + 0.0).tolist(), values.tolist(), strict=True)})
                self.builder.costs[name] = PlacedCost(PiecewiseLinear(tuple(points)), place)
                continue
            terms = np.stack([linear[:, k], quadratic[:, k]], axis=1)
            turns = np.flatnonzero((terms[1:] != terms[:-1]).any(axis=1)) + 1
            costs = {
                t: PlacedCost(Polynomial((0.0, b, c) if c else (0.0, b)), place)
                for t in (0, *turns.tolist())
                for b, c in [terms[t].tolist()]
            }
            self.builder.costs[name] = costs.pop(0)
            if costs:
                self.builder.cost_changes[name] = costs

    def _read_generators(self, plants: Components) -> None:
        capacity_mw, sign = plants.capacity(), plants.column("sign")
        if (committable := plants.column("committable") != 0).any():
            plants.warn(committable, _UNCOMMITTED)
            self.builder.is_relaxed = True
            self.builder.commit_case = partial(self._commit, capacity_mw)
        plants.refuse(~(abs(sign) > 0), "its `sign` must not be 0")
        low, high = np.sort(np.multiply(_operating_mw(plants, capacity_mw), sign), axis=0)
        ramps_mw = _ramps_mw(plants, capacity_mw) * abs(sign)
        up, down = np.where(sign > 0, ramps_mw, ramps_mw[::-1]) / self.hours[:, None]
        initial_mw = plants.column("p_init") * sign if "p_init" in plants.static else sign * np.nan
        budget_mwh = plants.column("e_sum_max")
        plants.refuse(np.isfinite(budget_mwh) & (sign < 0), "`e_sum_max` needs a positive `sign`")
        budget_mwh *= sign * self._stretch(plants, "generators", np.isfinite(budget_mwh))
        buses = self._buses(plants, "bus")
        for k, name in enumerate(self._ids(plants)):
            rise, fall = float(up[:, k].max()), float(down[:, k].max())
            self._vary("ramps_mw_per_h", name, (rise, fall), up[:, k], down[:, k])
            budget = _finite(budget_mwh[k])
            party = Participant(
                name,
                buses[k],
                0.0,
                0.0,
                ramp_mw_per_h=_finite(rise),
                ramp_down_mw_per_h=None if fall == rise else fall,
                initial_mw=_finite(initial_mw[k]),
                energy_mwh=budget,
                energy_over_h=None if budget is None else math.fsum(self.hours),
                kind="consumer" if low[:, k].min() < 0 >= high[:, k].max() else "producer",
            )
            self._add(party, low[:, k], high[:, k])
        self._read_costs(plants, capacity_mw, sign)

    def _commit(self, capacity_mw: Floats) -> None:
        builder, plants = self.builder, self.of["Generator"]
        builder.warnings = [w for w in builder.warnings if not w.endswith(_UNCOMMITTED)]
        builder.is_relaxed = False
        with np.errstate(all="ignore"):
            commit_generators(builder, plants, self._ids(plants), capacity_mw)
        if builder.horizon == 1:
            self._set_horizon(is_committed=True)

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
        low, high = _operating_mw(units, capacity_mw)
        is_forced = (units.series("p_min_pu") > 0) | (units.series("p_max_pu") < 0)
        units.refuse(is_forced, "with `p_min_pu` above 0 or `p_max_pu` below, it is infeasible")
        size_mwh = capacity_mw * units.column("max_hours")
        efficiencies = np.array(
            [units.steady(f"efficiency_{way}") for way in ("store", "dispatch")]
        )
        # One that cannot store is one that cannot charge.
        low = np.where(efficiencies[0] == 0, np.clip(0, low, high), low)
        efficiencies[0, efficiencies[0] == 0] = 1
        units.refuse(
            ~((efficiencies >= 1e-6) & (efficiencies <= 1)), "efficiencies must be from 0 to 1"
        )
        stores = self._stores(units, "state_of_charge", 0 * size_mwh, size_mwh)
        buses = self._buses(units, "bus")
        for k, name in enumerate(self._ids(units)):
            charge, discharge = efficiencies[:, k].tolist()
            store = replace(stores[k], charge_efficiency=charge, discharge_efficiency=discharge)
            self._add(Participant(name, buses[k], 0, 0, storage=store), low[:, k], high[:, k])
        self._read_costs(units, capacity_mw, np.ones(len(buses)))

    def _read_stores(self, tanks: Components) -> None:
        size_mwh = tanks.capacity()
        floor_mwh, top_mwh = (times(size_mwh, tanks.steady(f"e_{k}_pu")) for k in ("min", "max"))
        stores, buses = self._stores(tanks, "e", floor_mwh, top_mwh), self._buses(tanks, "bus")
        for name, bus, store in zip(self._ids(tanks), buses, stores, strict=True):
            # A Store has no limit of power but its size.
            most_mw = np.full(len(self.hours), store.capacity_mwh / self.hours.min())
            self._add(Participant(name, bus, 0, 0, storage=store), -most_mw, most_mw)
            self.builder.costs[name] = PlacedCost(Polynomial((0.0, 0.0)), self.builder.places[name])

    def _stores(
        self, parts: Components, level: str, floor_mwh: Floats, top_mwh: Floats
    ) -> list[Storage]:
        cyclic = parts.column("e_cyclic" if level == "e" else "cyclic_state_of_charge") != 0
        initial_mwh, solved = parts.column(f"{level}_initial"), parts.solved(level)
        start = (
            "its last level in the stored optimum" if solved is not None else f"`{level}_initial`"
        )
        parts.warn(cyclic, f"a cycle cannot choose its own level, so it starts and ends at {start}")
        cycle_mwh = np.clip(initial_mwh if solved is None else solved[-1], floor_mwh, top_mwh)
        stretch = self._stretch(parts, "stores", np.ones(len(cyclic), dtype=bool))
        loss = parts.steady("standing_loss")
        parts.refuse(~((loss >= 0) & (loss < 1)), "`standing_loss` must be from 0 to under 1")
        loss = loss if stretch == 1 else 1 - (1 - loss) ** (1 / stretch)
        # PyPSA takes no standing loss from an initial level.
        initial_mwh = np.where(cyclic, cycle_mwh, initial_mwh / (1 - loss) ** self.hours[0])
        levels_mwh = np.array([initial_mwh, floor_mwh, top_mwh]) * stretch
        parts.refuse(floor_mwh > top_mwh, "its least level must be no more than its greatest")
        # Our levels are never negative, so they count from the lowest.
        lowest_mwh = levels_mwh.min(axis=0, initial=0.0)
        below = "`standing_loss` on a level that may be negative"
        effect = "it applies to what lies above the lowest level"
        parts.cannot_model((loss > 0) & (lowest_mwh < 0), "standing_loss", below, effect)
        levels_mwh = parts.finite(levels_mwh - lowest_mwh, "its size and level")
        return [
            Storage(
                capacity_mwh=max(initial, top),
                initial_mwh=initial,
                final_mwh=initial if cyclic[k] else 0.0,
                loss_per_h=float(loss[k]),
                min_mwh=floor,
                max_mwh=top if top < initial else None,
            )
            for k, (initial, floor, top) in enumerate(levels_mwh.T.tolist())
        ]

    def _read_loads(self, loads: Components) -> None:
        mw = loads.finite(loads.series("p_set") * loads.column("sign"), "p_set")
        for name, bus, own_mw in zip(
            self._ids(loads), self._buses(loads, "bus"), mw.T, strict=True
        ):
            self._add(Participant(name, bus, 0, 0, kind="load"), own_mw, own_mw)
            self.builder.loads.add(name)

    def _set_horizon(self, is_committed: bool = False) -> None:
        builder, count = self.builder, len(self.hours)
        has_ramps = any(period.ramps_mw_per_h for period in builder.periods)
        if (
            is_committed
            or has_ramps
            or any(party.is_linked for party in builder.participants.values())
        ):
            builder.horizon = count if count <= MAX_HORIZON else _LONG_HORIZON
        if 1 < builder.horizon < count:
            builder.warnings.append(
                f"{builder.source}: its {count:,} snapshots are cleared {_LONG_HORIZON} at a time, "
                "not together"
            )


def _operating_mw(parts: Components, capacity_mw: Floats) -> tuple[Floats, Floats]:
    low, high = (times(capacity_mw, parts.series(key)) for key in ("p_min_pu", "p_max_pu"))
    if "committable" in parts.static:
        low = np.where(parts.column("committable") != 0, np.minimum(low, 0), low)
    curves = dict(parts.curves("marginal_cost")) if parts.kind == "Generator" else {}
    for k in np.flatnonzero(np.isin(parts.names, list(curves))):
        # A plant cannot leave its cost curve.
        first_mw, last_mw = capacity_mw[k] * curves[parts.names[k]][0][[0, -1]]
        low[:, k], high[:, k] = np.maximum(low[:, k], first_mw), np.minimum(high[:, k], last_mw)
    parts.refuse(~(low <= high), "its least power must be a number no more than its greatest")
    fixed_mw = parts.series("p_set")
    is_beyond = np.maximum(low - fixed_mw, fixed_mw - high) > 1e-6
    parts.refuse(is_beyond, "`p_set` lies beyond its limits, so the network is infeasible")
    is_free = np.isnan(fixed_mw)
    return np.where(is_free, low, fixed_mw), np.where(is_free, high, fixed_mw)


def _ramps_mw(plants: Components, capacity_mw: Floats) -> Floats:
    """The most that each may rise, and fall, into each snapshot."""
    shares = np.array([plants.series(f"ramp_limit_{way}") for way in ("up", "down")])
    for own, key in zip(shares, ("ramp_limit_start_up", "ramp_limit_shut_down"), strict=True):
        # Setting such a limit makes a missing ramp the whole capacity.
        own[np.isnan(own) & plants.differs(key)] = 1.0
    plants.refuse((shares < 0).any(axis=0), "a ramp limit must be a number from 0")
    is_cold = (plants.column("up_time_before") <= 0) & (plants.column("committable") == 0)
    cold = "an `up_time_before` of 0 beside a ramp, with no `committable`,"
    plants.cannot_model(is_cold & np.isfinite(shares).any(axis=0), "up_time_before", cold)
    ramps_mw = times(capacity_mw, shares)
    return np.where(ramps_mw < UNLIMITED_MW, ramps_mw, math.inf)


def _label(snapshot: object) -> str:
    # From a CSV folder, PyPSA reads numbered snapshots as the first nanoseconds of 1970.
    if isinstance(snapshot, pd.Timestamp) and 0 <= snapshot.value < 1e9:
        return str(snapshot.value)
    return spell(snapshot) if isinstance(snapshot, datetime) else printable(str(snapshot))


def _finite(number: float) -> float | None:
    return float(number) if abs(number) < UNLIMITED_MW else None
