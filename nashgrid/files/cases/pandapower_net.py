"""A pandapower net, through the very tables that its own `rundcopp` solves."""

import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mechanisms.errors import InputError, some
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Polynomial
from mechanisms.model.grid import Line
from nashgrid.files.builder import UNLIMITED_MW, PlacedCost, ScenarioBuilder
from nashgrid.files.cases.formats import calling, require_extra
from nashgrid.files.cases.matpower import read_dictionary
from nashgrid.files.syntax.names import printable
from nashgrid.files.syntax.text import read_text

# The tables that become generators, by their key in pandapower's lookups, and the ids' prefixes.
_GENERATORS = {
    "ext_grid": ("ext_grid", "ext_grid"),
    "gen": ("gen", "gen"),
    "sgen_controllable": ("sgen", "sgen"),
    "load_controllable": ("load", "flexible_load"),
    "storage_controllable": ("storage", "storage"),
}
_RATING = 5
_IGNORED = {
    "controller": "controllers",
    "tcsc": "series compensators",
    "vsc": "converters",
    "vsc_stacked": "converters",
    "line_dc": "lines between DC buses",
    "load_dc": "loads at DC buses",
}


def read_pandapower(given: Any) -> ScenarioBuilder:
    source = str(given) if isinstance(given, Path) else "the pandapower net"
    text = read_text(given).content if isinstance(given, Path) else None
    if text is not None and "pandapower" not in text and '"ext_grid"' not in text:
        raise InputError(
            f"{source}: a .json file must be one that pandapower.to_json wrote, or a PGLib-UC "
            "instance; from PowerModels, write a .m file with export_matpower"
        )
    require_extra("pandapower", source)
    with calling("pandapower", source):
        import pandapower

        net = (
            copy.deepcopy(given)
            if text is None
            else pandapower.from_json_string(text, convert=True)
        )
        name = given.stem if isinstance(given, Path) else str(net.name or "net")
        return _Net(net, source).read(printable(name))


class _Net:
    def __init__(self, net: Any, source: str) -> None:
        from pandapower.auxiliary import _add_auxiliary_elements, _init_rundcopp_options
        from pandapower.pd2ppc import _pd2ppc

        self.net, self.source = net, source
        self.own_gens = set(net.gen.index)
        # The public to_ppc drops DC lines, takes other options, and asks for reactive limits.
        _init_rundcopp_options(
            net, check_connectivity=True, switch_rx_ratio=0.5, delta=0.0, trafo3w_losses="hv"
        )
        _add_auxiliary_elements(net)
        self.tables = _pd2ppc(net)[1]
        self.lookups = net._pd2ppc_lookups
        count = len(self.tables["bus"])
        # Closed switches fuse buses, so several may share a row.
        self.rows = {b: r for b in net.bus.index if 0 <= (r := self.lookups["bus"][b]) < count}
        named = {row: str(bus) for bus, row in reversed(self.rows.items())}
        self.bus_ids = [named.get(row, f"inner{row}") for row in range(count)]

    def read(self, name: str) -> ScenarioBuilder:
        tables = self.tables
        if not self.bus_ids:
            raise InputError(f"{self.source}: no bus is connected to an ext_grid or a slack gen")
        generators, names = self._generators()
        kept = sorted(generators)
        fixed = self._take_out_fixed_sgens()
        # Once any branch has a `max_loading_percent`, those with none are rated NaN: no limit.
        tables["branch"][np.isnan(tables["branch"][:, _RATING]), _RATING] = 0.0
        case = {key: tables[key] for key in ("baseMVA", "version", "bus", "branch")}
        case |= {"gen": tables["gen"][kept], "gencost": tables["gencost"][kept]}
        ids = {
            "bus": self.bus_ids,
            "gen": [generators[row] for row in kept],
            "branch": self._lines(),
        }
        builder = read_dictionary(case, self.source, name, ids)
        builder.names = {k: name for k, name in names.items() if k in builder.participants}
        for party in fixed:
            builder.participants[party.id] = party
            builder.costs[party.id] = PlacedCost(Polynomial((0.0,)), self.source)
        for bus, row in self.rows.items():
            if str(bus) != self.bus_ids[row]:
                builder.buses[str(bus)] = None
                builder.lines[f"switch{bus}"] = Line(
                    f"switch{bus}", self.bus_ids[row], str(bus), 0.0
                )
        zones = self.net.bus.zone.dropna()
        builder.areas = {
            str(bus): printable(str(zone).removesuffix(".0"))
            for bus, zone in zones.items()
            if bus in self.rows
        }
        self._add_dc_lines(builder)
        builder.warnings += [f"{self.source}: {caveat}" for caveat in self._caveats()]
        if stray := self._stray_cost():
            last = generators.get(len(tables["gen"]) - 1)
            taker = (
                f"{last}, and so does nashgrid" if last else "a DC line, which nashgrid does not"
            )
            builder.warnings.append(
                f"{self.source}: {stray} is out of service or not controllable, yet pandapower "
                f"gives its cost to {taker}; delete that cost"
            )
        return builder

    def _generators(self) -> tuple[dict[int, str], dict[str, str]]:
        """Ids by row, and the net's own names by id. The ends of DC lines are left out."""
        in_service = self.tables["internal"]["gen_is"]
        rows = np.cumsum(in_service) - 1
        ids, names = {}, {}
        for key, (table, prefix) in _GENERATORS.items():
            first, _ = self.net._gen_order.get(key, (None, None))
            indices = () if first is None else self.net[table].index[self.net._is_elements[key]]
            for row, index in enumerate(indices, first or 0):
                if in_service[row] and (table != "gen" or index in self.own_gens):
                    ids[int(rows[row])] = f"{prefix}{index}"
                    if isinstance(name := self.net[table].name[index], str) and name.strip():
                        names[f"{prefix}{index}"] = name.strip()
        return ids, names

    def _lines(self) -> list[str]:
        in_service = self.tables["internal"]["branch_is"]
        ids = [f"branch{row}" for row in range(len(in_service))]
        for table, (first, end) in self.lookups["branch"].items():
            indices = list(self.net[table].index)
            if table == "trafo3w":
                ids[first:end] = [
                    f"{table}{k}_{side}" for side in ("hv", "mv", "lv") for k in indices
                ]
            elif end - first == len(indices) and table != "switch":
                ids[first:end] = [f"{table}{k}" for k in indices]
        return [name for name, kept in zip(ids, in_service, strict=True) if kept]

    def _take_out_fixed_sgens(self) -> list[Participant]:
        """pandapower nets them against the load, where a load scale or a series would miss them."""
        sgens, elements = self.net.sgen, self.net._is_elements
        is_fixed = elements["sgen"] & ~elements.get("sgen_controllable", np.False_)
        plants = []
        for sgen in sgens[is_fixed].itertuples():
            if (
                sgen.bus in self.rows
                and 0 <= (mw := float(sgen.p_mw * sgen.scaling)) < UNLIMITED_MW
            ):
                demand = self.tables["bus"][self.rows[sgen.bus], 2:3]
                demand[:] = 0.0 if abs(demand + mw) < 1e-12 * mw else demand + mw
                plants.append(Participant(f"sgen{sgen.Index}", str(sgen.bus), mw, mw))
        return plants

    def _add_dc_lines(self, builder: ScenarioBuilder) -> None:
        """pandapower sends one way, that of `p_mw`, and limits the MW at both ends."""
        for link in self.net.dcline[self.net.dcline.in_service].itertuples():
            if link.from_bus not in self.rows or link.to_bus not in self.rows:
                continue
            name, start, end = f"dcline{link.Index}", str(link.from_bus), str(link.to_bus)
            standing_mw, most_mw = float(link.loss_mw), float(link.max_p_mw)
            if not (0 <= standing_mw <= most_mw < UNLIMITED_MW and link.loss_percent >= 0):
                raise InputError(f"{self.source}: {name} needs a max_p_mw, and losses below it")
            share = float(link.loss_percent / (100 + link.loss_percent))
            line = DcLine(name, start, end, 0.0, most_mw - standing_mw, share)
            if link.p_mw <= 0:
                line = replace(line, min_mw=-most_mw, max_mw=0.0 - standing_mw)
                if share:
                    builder.warnings.append(
                        f"{self.source}: {name} runs backwards and loses its loss_percent, where "
                        "pandapower gains that much; swap its ends and give it a positive p_mw"
                    )
            builder.dc_lines[name] = line
            if standing_mw:
                loss = Participant(f"{name}_loss", start, -standing_mw, -standing_mw)
                builder.participants[loss.id] = replace(loss, shunt_mw=standing_mw)
                builder.loads.add(loss.id)

    def _stray_cost(self) -> str | None:
        """pandapower looks up row -1, the last, for a plant that is not among its generators."""
        from pandapower.opf.make_objective import _get_gen_index

        last, stray = len(self.tables["gen"]) - 1, None
        for cost in (*self.net.pwl_cost.itertuples(), *self.net.poly_cost.itertuples()):
            if (row := _get_gen_index(self.net, cost.et, cost.element)) in (-1, last):
                stray = f"{cost.et}{cost.element}" if row < 0 else None
        return stray

    def _caveats(self) -> list[str]:
        net = self.net
        caveats = [
            f"`{table}` ({meaning}) is ignored"
            for table, meaning in _IGNORED.items()
            if table in net and len(net[table]) and net[table].in_service.any()
        ]
        if net.poly_cost.empty and net.pwl_cost.empty:
            caveats.append("it has no costs, so every plant costs 1 $/MWh, as in pandapower")
        if "dcline" in {*net.poly_cost.et, *net.pwl_cost.et}:
            caveats.append("the costs of DC lines are ignored")
        if net.sn_mva != 1 and net.dcline.loss_mw[net.dcline.in_service].any():
            caveats.append(
                "a DC line's loss_mw is in MW, as in pandapower's power flow; its rundcopp loses "
                f"{net.sn_mva:g} times that (sn_mva), and so finds another cost"
            )
        if "storage_controllable" in net._gen_order:
            caveats.append("storage has no limit of energy, as in pandapower's optimum")
        if cut := [str(bus) for bus in net.bus.index[net.bus.in_service] if bus not in self.rows]:
            caveats.append(f"no slack reaches bus {some(cut)}, which is left out, as in pandapower")
        return caveats
