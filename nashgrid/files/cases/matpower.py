"""What the tables of a MATPOWER or PYPOWER case mean, as in MATPOWER's DC optimal power flow."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mechanisms.errors import InputError
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Kind, Participant
from mechanisms.model.costs import Cost, Polynomial
from mechanisms.model.grid import Line
from nashgrid.files.builder import UNLIMITED_MW, PlacedCost, ScenarioBuilder
from nashgrid.files.cases.matlab import read_fields
from nashgrid.files.cases.matlab_values import Matrix, Names, NumberTable, Value
from nashgrid.files.convexity import MAX_COST, through
from nashgrid.files.syntax.names import printable, quoted
from nashgrid.scenario import CaseDcLines

_UNLIMITED_RATE_MW = 1e10
_OPEN_ANGLE_DEG = 360
_ISOLATED, _REFERENCE = 4, 3
_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17}
_NO_SUCH_BUS = "bus {} is not in the bus table"
_NOT_SANE = f"must be a number within ±{UNLIMITED_MW:g}, not {{}}"
_IGNORED = {
    "storage": "storage",
    "switch": "switches",
    "reserves": "reserve requirements",
    "if": "interface limits",
    "softlims": "soft limits",
    "A": "user constraints",
    "N": "user costs",
}


def read_m_file(path: Path) -> ScenarioBuilder:
    """A case with no gencost table gives a builder with no costs."""
    return _Case(ScenarioBuilder(str(path), printable(path.stem)), read_fields(path)).read()


def read_dictionary(
    case: Mapping[str, Any],
    source: str = "the case dictionary",
    title: str = "case",
    ids: Mapping[str, Sequence[str]] | None = None,
) -> ScenarioBuilder:
    """`ids` names the rows of `bus`, `gen` and `branch`, in place of their numbers."""
    fields: dict[str, Value] = {}
    for name in ("baseMVA", *_LEAST_COLUMNS):
        if case.get(name) is not None:
            try:
                # pandapower keeps branches in a complex array.
                cells = np.atleast_2d(np.array(case[name], dtype=complex)).real
            except (TypeError, ValueError, OverflowError):
                cells = None
            if cells is not None and cells.ndim == 2:
                fields[name] = NumberTable(cells)
            elif name == "dcline":
                fields[name] = name
            else:
                raise InputError(f"{source}: {name} is not a rectangular table of numbers")
    if isinstance(names := case.get("gen_name"), list | tuple | np.ndarray):
        rows = (
            np.ravel(np.array(row, dtype=object))
            for row in np.atleast_1d(np.array(names, dtype=object))
        )
        fields["gen_name"] = Names.of(tuple(str(row[0]) if row.size else "" for row in rows))
    if "version" in case:
        fields["version"] = str(case["version"]).removesuffix(".0")
    for name in {*_IGNORED, "dclinecost"} & case.keys():
        if not hasattr(case[name], "shape") or 0 not in case[name].shape:
            fields[name] = name
    return _Case(ScenarioBuilder(source, title), fields, ids).read()


class _Case:
    def __init__(
        self,
        builder: ScenarioBuilder,
        fields: Mapping[str, Value],
        ids: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self.ids = ids or {}
        self.builder = builder
        self.fields = fields
        # Every bus number, with its id if it is in service.
        self.bus_ids: dict[float, str | None] = {}

    def read(self) -> ScenarioBuilder:
        loads = self._read_buses()
        self._read_base()
        self._read_generators()
        with np.errstate(all="ignore"):
            self._read_branches()
        self.builder.participants |= loads
        self.builder.loads = set(loads)
        filled = {k for k, v in self.fields.items() if isinstance(v, str) or v.cells.size}
        present = {name.partition(".")[0] for name in filled}
        if "dcline" in present:
            self.builder.case_dc_lines = self._dc_lines("dclinecost" in present)
            self.builder.warnings.append(self.builder.case_dc_lines.ignored)
        self.builder.warnings += [
            f"{self.builder.source}: `{name}` ({meaning}) is ignored"
            for name, meaning in _IGNORED.items()
            if name in present
        ]
        return self.builder

    def _cells(self, name: str) -> Matrix:
        table, source = self.fields.get(name), self.builder.source
        if table is None:
            raise InputError(f"{source}: there is no `{name}` table; is this a MATPOWER case?")
        if isinstance(table, str):
            raise InputError(f"{source}: `{name}` must be a table of numbers, but it holds text")
        if not table.cells.size:
            return np.empty((0, _LEAST_COLUMNS[name]))
        if (width := table.cells.shape[1]) < _LEAST_COLUMNS[name]:
            raise self._error(name, 1, f"{width} columns, but it needs {_LEAST_COLUMNS[name]}")
        return table.cells

    def _id(self, table: str, row: int, usual: str) -> str:
        return self.ids[table][row - 1] if self.ids else usual

    def _place(self, name: str, row: int) -> str:
        if self.ids:
            return f"{self.builder.source}: {self.ids[name.removesuffix('cost')][row - 1]}"
        table = self.fields[name]
        line = (
            f", line {table.lines[row - 1]}"
            if isinstance(table, NumberTable) and table.lines
            else ""
        )
        return f"{self.builder.source}{line}: {name} row {row}"

    def _error(self, name: str, row: int, cause: object) -> InputError:
        return InputError(f"{self._place(name, row)}: {cause}")

    def _read_base(self) -> None:
        base = self.fields.get("baseMVA")
        if (
            not isinstance(base, NumberTable)
            or base.cells.size != 1
            or not 1e-6 <= base.cells < 1e9
        ):
            raise InputError(
                f"{self.builder.source}: baseMVA must be one positive number, like 100"
            )
        self.builder.base_mva = float(base.cells.item())

    def _read_buses(self) -> dict[str, Participant]:
        loads, references = {}, []
        buses = self._cells("bus")[:, [0, 1, 2, 4, 6]].tolist()
        for row, (number, kind, demand_mw, shunt_mw, area) in enumerate(buses, 1):
            try:
                if not (0 <= number < 2**53 and number.is_integer()):
                    raise InputError(f"a bus number is a whole number from 0, not {number:g}")
                if number in self.bus_ids:
                    raise InputError(f"bus {number:.0f} is listed twice")
                if kind not in (1, 2, _REFERENCE, _ISOLATED):
                    raise InputError(f"the bus type must be 1, 2, 3 or 4, not {kind:g}")
                if kind == _ISOLATED:
                    self.bus_ids[number] = None
                    continue
                mw = -(_sane("Pd", demand_mw) + _sane("Gs", shunt_mw))
            except InputError as error:
                raise self._error("bus", row, error) from None
            bus = self.bus_ids[number] = self._id("bus", row, str(int(number)))
            self.builder.buses[bus] = None
            self.builder.areas[bus] = f"{area:.15g}"
            if kind == _REFERENCE:
                references.append(bus)
            if demand_mw or shunt_mw:
                name = f"load{bus}"
                loads[name] = Participant(name, bus, mw, mw, shunt_mw=shunt_mw, kind="load")
        self.builder.references = tuple(references)
        return loads

    def _bus(self, number: float) -> str | None:
        if number not in self.bus_ids:
            raise InputError(_NO_SUCH_BUS.format(f"{number:.15g}"))
        return self.bus_ids[number]

    def _read_generators(self) -> None:
        generators = self._cells("gen").tolist()
        costs = self._cells("gencost").tolist() if "gencost" in self.fields else []
        if costs and len(costs) not in (len(generators), 2 * len(generators)):
            cause = f"the table has {len(costs)} rows for {len(generators)} generators"
            raise self._error("gencost", 1, f"{cause}; it needs one for each, or two")
        self.builder.cost_table = self._place("gencost", 1) if costs else None
        for row, cells in enumerate(generators, 1):
            try:
                in_service = _sane("the status", cells[7]) > 0
                party = self._generator(row, cells) if in_service else None
            except InputError as error:
                raise self._error("gen", row, error) from None
            if not in_service:
                # A row that is out of service may hold anything.
                with suppress(InputError):
                    if spare := self._generator(row, cells):
                        cost = _cost(costs[row - 1]) if costs else None
                        self.builder.spares[spare.id] = (spare, cost)
                        if costs:
                            self._read_start_cost(spare.id, *costs[row - 1][1:3])
            if party is None:
                continue
            self.builder.participants[party.id] = party
            self.builder.places[party.id] = self._place("gen", row)
            if costs:
                try:
                    cost = _cost(costs[row - 1])
                    self._read_start_cost(party.id, *costs[row - 1][1:3])
                except InputError as error:
                    raise self._error("gencost", row, error) from None
                self.builder.costs[party.id] = PlacedCost(cost, self._place("gencost", row))
        names = self.fields.get("gen_name")
        # A lone generator's row may go on to give its type and fuel.
        if isinstance(names, Names) and len(generators) in (len(names.texts), 1):
            rows = zip(range(1, len(generators) + 1), names.texts, strict=False)
            self.builder.names = {f"g{row}": name.strip() for row, name in rows}

    def _read_start_cost(self, name: str, start_up: float, shut_down: float) -> None:
        """Every start is followed by a stop, so it bears that cost too."""
        if start_up + shut_down > 0 and min(start_up, shut_down) >= 0:
            self.builder.start_costs[name] = ((0.0, min(start_up + shut_down, MAX_COST)),)
        elif start_up or shut_down:
            self.builder.warnings.append(
                f"{self.builder.source}: {name}'s start-up and shut-down costs are ignored, "
                "since they are not both numbers from 0"
            )

    def _generator(self, row: int, cells: list[float]) -> Participant | None:
        if (bus := self._bus(cells[0])) is None:
            return None
        low, high = _range_mw(cells)
        kind: Kind = "consumer" if low < 0 and high <= 0 else "producer"
        return Participant(self._id("gen", row, f"g{row}"), bus, low, high, kind=kind)

    def _read_branches(self) -> None:
        """By whole columns, since a large grid is mostly lines."""
        cells = self._cells("branch")
        rows = np.arange(len(cells))

        def require(holds: NDArray[np.bool_], column: int, cause: str) -> None:
            for row in rows[~holds[rows]][:1]:
                raise self._error("branch", row + 1, cause.format(f"{cells[row, column]:.15g}"))

        require(np.isfinite(cells[:, 10]), 10, "the status must be a number, not {}")
        rows = np.flatnonzero(cells[:, 10])
        for end in (0, 1):
            require(np.isin(cells[:, end], list(self.bus_ids)), end, _NO_SUCH_BUS)
        isolated = [number for number, bus in self.bus_ids.items() if bus is None]
        rows = rows[~np.isin(cells[rows, :2], isolated).any(axis=1)]
        for column, title in ((2, "r"), (3, "x"), (8, "the tap ratio"), (9, "the shift")):
            require(abs(cells[:, column]) < UNLIMITED_MW, column, f"{title} {_NOT_SANE}")
        r, x, rate_mw, tap, shift_deg = cells[:, [2, 3, 5, 8, 9]].T
        require(rate_mw >= 0, 5, "rateA must be positive, or 0 for no limit, not {}")
        require((tap == 0) | (tap >= 1e-6), 8, "the tap ratio must be positive or 0, not {}")
        require((x == 0) | (abs(x) >= 1e-15), 3, "x = {} is too small to compute with; write 0")
        low_rad, high_rad = self._angle_limits_rad(cells)
        require(low_rad <= high_rad, 11, "angmin ({}) must be a number no greater than angmax")
        limit_mw = np.where((rate_mw > 0) & (rate_mw < _UNLIMITED_RATE_MW), rate_mw, np.inf)
        tap = np.where(tap == 0, 1.0, tap)
        columns = (*cells.T[:2], x, r, limit_mw, tap, np.radians(shift_deg), low_rad, high_rad)
        for row, start, end, *figures in zip(
            (rows + 1).tolist(), *(column[rows].tolist() for column in columns), strict=True
        ):
            if start == end:
                place = self._place("branch", row)
                self.builder.warnings.append(f"{place}: it joins a bus to itself, so it is ignored")
            else:
                line = Line(
                    self._id("branch", row, f"l{row}"),
                    str(self.bus_ids[start]),
                    str(self.bus_ids[end]),
                    *figures,
                )
                self.builder.lines[line.id] = line

    def _dc_lines(self, has_costs: bool) -> CaseDcLines:
        source = self.builder.source
        ignored = (
            f"{source}: `dcline` (DC lines) is ignored, as in MATPOWER; to use it, give "
            "--dc-lines, or case_dc_lines = true in a scenario"
        )
        lines, losses = [], []
        caveats = [f"{source}: `dclinecost` (costs of DC lines) is ignored"] * has_costs
        try:
            for row, cells in enumerate(self._cells("dcline").tolist(), 1):
                try:
                    line = self._dc_line(f"dc{row}", cells)
                    standing_mw = _sane("LOSS0", cells[15]) if line else 0.0
                except InputError as error:
                    raise self._error("dcline", row, error) from None
                if line is None:
                    continue
                lines.append(line)
                if standing_mw:
                    name, mw = f"{line.id}_loss", -standing_mw
                    losses.append(Participant(name, line.to_bus, mw, mw, shunt_mw=-mw, kind="load"))
                if line.loss_share and line.min_mw < 0:
                    caveats.append(
                        f"{self._place('dcline', row)}: a reversed flow loses LOSS1 of what is "
                        "sent, where in MATPOWER it gains that much"
                    )
        except InputError as error:
            return CaseDcLines(ignored, fault=str(error))
        return CaseDcLines(ignored, tuple(lines), tuple(losses), tuple(caveats))

    def _dc_line(self, name: str, cells: list[float]) -> DcLine | None:
        if _sane("the status", cells[2]) <= 0:
            return None
        start, end = self._bus(cells[0]), self._bus(cells[1])
        if start is None or end is None:
            return None
        if start == end:
            raise InputError("it joins a bus to itself")
        low, high, share = _sane("PMIN", cells[9]), _sane("PMAX", cells[10]), cells[16]
        if low > high:
            raise InputError(f"PMIN ({low:g}) is above PMAX ({high:g})")
        if not 0 <= share < 1:
            raise InputError(f"LOSS1 must be from 0 to under 1, not {share:g}")
        return DcLine(name, start, end, low, high, share)

    def _angle_limits_rad(self, cells: Matrix) -> tuple[Matrix, Matrix]:
        width = cells.shape[1]
        degrees = cells[:, 11:13] if width >= 13 else np.zeros((len(cells), 2))
        is_open = (abs(degrees) >= _OPEN_ANGLE_DEG) | ~degrees.any(axis=1, keepdims=True)
        # In version 1, those columns hold solved flows, and a table is never 13 wide.
        if self._version() == "1":
            if width == 13 and not is_open.all():
                self.builder.warnings.append(
                    f"{self.builder.source}: the angle limits are ignored, as in MATPOWER, because "
                    "the case does not say version = '2'"
                )
            is_open[:] = True
        low_rad, high_rad = np.where(is_open, [-np.inf, np.inf], np.radians(degrees)).T
        return low_rad, high_rad

    def _version(self) -> str:
        version = self.fields.get("version", "2" if self._cells("gen").shape[1] >= 21 else "1")
        if isinstance(version, NumberTable):
            version = " ".join(f"{number:g}" for number in version.cells.flat[:2])
        if version not in ("1", "2"):
            raise InputError(f"{self.builder.source}: version {quoted(version)} is not 1 or 2")
        return version


def _sane(column: str, number: float) -> float:
    if not abs(number) < UNLIMITED_MW:
        raise InputError(f"{column} {_NOT_SANE}".format(f"{number:g}"))
    return number


def _range_mw(cells: list[float]) -> tuple[float, float]:
    high = math.inf if cells[8] >= UNLIMITED_MW else _sane("Pmax", cells[8])
    low = -math.inf if cells[9] <= -UNLIMITED_MW else _sane("Pmin", cells[9])
    if low > high:
        raise InputError(f"Pmin ({low:g}) is above Pmax ({high:g})")
    return low, high


def _cost(cells: list[float]) -> Cost:
    model, _, _, count, *numbers = cells
    if model not in (1, 2):
        raise InputError(f"the cost model must be 1 (points) or 2 (polynomial), not {model:g}")
    if not (count >= 0 and count.is_integer()):
        raise InputError(f"N must be a whole number, not {count:g}")
    needed = int(count) * (2 if model == 1 else 1)
    if needed > len(numbers):
        raise InputError(f"N = {count:g} needs more than the {len(numbers)} values that follow it")
    if model == 2:
        return Polynomial(tuple(reversed(numbers[:needed])) or (0.0,))
    points = tuple(zip(numbers[0:needed:2], numbers[1:needed:2], strict=True))
    # A unit with no range is often given one point, many times over.
    if len(points) > 1 and len(set(points)) == 1:
        return Polynomial((points[0][1],))
    return through(points)
