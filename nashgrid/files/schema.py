"""The keys of a scenario file. The manual's tables are made from these descriptions.

A key that is left out is None here, so that it keeps the value of the case or base scenario.
"""

import datetime
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, create_model

from iso_server.settings import MAX_HORIZON, MAX_PERIODS
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.declaration import Form, Key, public_keys
from mechanisms.model.assets.plant import CONSUMER_PRIVATE, PRODUCER_PRIVATE, Participant
from mechanisms.model.assets.store import STORE_PRIVATE, Storage
from mechanisms.model.market import Pricing
from nashgrid.files.builder import UNLIMITED_MW
from nashgrid.files.syntax.names import check_id, check_text
from nashgrid.files.syntax.time_zones import find_zone
from nashgrid.files.syntax.timestamps import spell

MAX_HOURS = 1e6
MAX_SCALE = 1e6


def _number_as_text(value: object) -> object:
    return str(value) if type(value) is int and abs(value) < 2**63 else value


def _time_as_text(value: object) -> object:
    return spell(value) if isinstance(value, datetime.date | datetime.time) else value


def _finite_or_open(mw: float) -> float:
    if not (abs(mw) < UNLIMITED_MW or abs(mw) == float("inf")):
        raise ValueError(f"expected a number within ±{UNLIMITED_MW:g}, or inf, not {mw:g}")
    return mw


def _known_zone(name: str) -> str:
    find_zone(name)
    return name


def _period(value: object) -> object:
    if type(value) not in (int, str):
        raise ValueError("expected a period's label, or its number from 1")
    return value


Id: TypeAlias = Annotated[str, BeforeValidator(_number_as_text), AfterValidator(check_id)]
Text: TypeAlias = Annotated[str, AfterValidator(check_text)]
Label: TypeAlias = Annotated[Text, BeforeValidator(_time_as_text), BeforeValidator(_number_as_text)]
When: TypeAlias = Annotated[int | str, BeforeValidator(_period), BeforeValidator(_time_as_text)]
Zone: TypeAlias = Annotated[Text, AfterValidator(_known_zone)]
Number: TypeAlias = Annotated[float, Field(gt=-UNLIMITED_MW, lt=UNLIMITED_MW)]
Bound: TypeAlias = Annotated[float, AfterValidator(_finite_or_open)]
Limit: TypeAlias = Annotated[float, Field(gt=0)]
Price: TypeAlias = Annotated[float, Field(gt=0, le=1e18)]
Hours: TypeAlias = Annotated[float, Field(gt=0, le=MAX_HOURS)]
Scale: TypeAlias = Annotated[float, Field(ge=0, le=MAX_SCALE)]
Amount: TypeAlias = Annotated[float, Field(ge=0, lt=UNLIMITED_MW)]
Allowance: TypeAlias = Annotated[float, Field(ge=0), AfterValidator(_finite_or_open)]
Efficiency: TypeAlias = Annotated[float, Field(ge=1e-6, le=1)]
Share: TypeAlias = Annotated[float, Field(ge=0, lt=1)]
Ramps: TypeAlias = Annotated[list[Allowance], Field(min_length=2, max_length=2)]
Range: TypeAlias = Annotated[list[Number], Field(min_length=2, max_length=2)]


def key(default: str, meaning: str, alias: str | None = None) -> Any:
    """A key that may be left out. `default` is what the manual says happens then."""
    return Field(None, alias=alias, description=meaning, json_schema_extra={"absent": default})


class ScenarioTable(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    def given(self, *names: str) -> dict[str, Any]:
        """The keys that the file sets, out of `names` or out of all."""
        chosen = names or type(self).model_fields
        return {name: getattr(self, name) for name in chosen if name in self.model_fields_set}


_Entry = TypeVar("_Entry", bound=ScenarioTable)
_FORMS: dict[Form, Any] = {
    "bus": Id,
    "number": Number,
    "amount": Amount,
    "allowance": Allowance,
    "efficiency": Efficiency,
    "share": Share,
    "flag": bool,
    "any": Any,
}
# No file of the ISO's may hold these.
PRIVATE_KEYS = tuple(PRODUCER_PRIVATE | CONSUMER_PRIVATE | STORE_PRIVATE)


def declared_by(keys: Mapping[str, Key]) -> Callable[[type[_Entry]], type[_Entry]]:
    """Add the keys that an asset declares to those that an entry spells out."""
    added: dict[str, Any] = {
        name: (_FORMS[form] | None, key(absent, meaning, name.removesuffix("_bus")))
        for name, (form, absent, meaning) in keys.items()
    }
    return lambda entry: create_model(entry.__name__, __base__=entry, **added)


class PartyEntry(ScenarioTable):
    bus: Id | None = key("the only bus", "Where it is connected")
    remove: bool | None = key("`false`", "Take it out of the case or base")


@declared_by(public_keys(Participant) | PRODUCER_PRIVATE)
class ProducerEntry(PartyEntry):
    max_mw: Bound | None = key("required", "Capacity; `inf` for no limit")
    min_mw: Bound | None = key("0", "Least output; negative if it can also consume")
    prior: Any = key("none", "The public [belief](#priors) about its marginal cost")


@declared_by(CONSUMER_PRIVATE)
class ConsumerEntry(PartyEntry):
    max_mw: Bound | None = key("required", "The most it consumes, as a positive number")
    min_mw: Bound | None = key("0", "The least it consumes")


class LoadEntry(PartyEntry):
    mw: Number | None = key("required", "What it consumes; negative for a fixed injection")
    shunt_mw: Number | None = key("0", "The part of `mw` that no scale changes")


@declared_by(public_keys(Storage) | STORE_PRIVATE)
class StorageEntry(PartyEntry):
    max_mw: Amount | None = key("required", "Its fastest discharging, at the bus")
    max_charge_mw: Amount | None = key("`max_mw`", "Its fastest charging, at the bus")


class FirmEntry(ScenarioTable):
    plants: Annotated[list[Id], Field(min_length=1)] | None = key(
        "required without a rule", 'Its producers, consumers and stores, or patterns like `"101_*"`'
    )
    area: Id | None = key("any", "A rule: plants at this area's buses")
    where: dict[str, Id] | None = key(
        "any", 'A rule: plants with these cells or patterns in `plants_csv`, like `{ Fuel = "NG" }`'
    )
    strategy: Any = key("the scenario's", "Its private [strategy](#strategies), for all of them")
    remove: bool | None = key("`false`", "Dissolve the base scenario's firm")


@declared_by(public_keys(DcLine))
class DcLineEntry(ScenarioTable):
    remove: bool | None = key("`false`", "Take it out of the case or base")


class LineEntry(ScenarioTable):
    from_bus: Id | None = key("required", "The bus that a positive flow leaves", "from")
    to_bus: Id | None = key("required", "The bus that a positive flow reaches", "to")
    reactance_pu: Number | None = key("required", "x, per unit; 0 ties the two angles together")
    resistance_pu: Number | None = key("0", "r, per unit; matters only with losses")
    limit_mw: Limit | None = key("`inf`", "The most that it carries either way")
    tap: Annotated[float, Field(ge=1e-6, lt=1e9)] | None = key("1", "Transformer ratio")
    shift_deg: Number | None = key("0", "Phase shift")
    min_angle_deg: Bound | None = key("`-inf`", "Least angle at `from` less angle at `to`")
    max_angle_deg: Bound | None = key("`inf`", "Greatest such difference")
    shift_rad: Number | None = key("0", "`shift_deg` in radians")
    min_angle_rad: Bound | None = key("`-inf`", "`min_angle_deg` in radians")
    max_angle_rad: Bound | None = key("`inf`", "`max_angle_deg` in radians")
    remove: bool | None = key("`false`", "Take it out of the case or base")


class ReserveEntry(ScenarioTable):
    mw: Amount | None = key("required", "The spare capacity to hold on plants that are on")
    within_min: Annotated[float, Field(gt=0, le=MAX_HOURS)] | None = key(
        "no limit", "A plant holds only what its ramp adds in this many minutes"
    )
    buses: Annotated[list[Id], Field(min_length=1)] | None = key("all", "Where it may be held")
    shortfall_price: Price | None = key("none", "The price at which the ISO goes without, $/MWh")
    remove: bool | None = key("`false`", "Take it out of the case or base")


class BorderEntry(ScenarioTable):
    from_zone: Id | None = key("required", "The zone that exports", "from")
    to_zone: Id | None = key("required", "The zone that imports", "to")
    mw: Allowance | None = key("required", "The most traded; also back, unless that has an entry")
    remove: bool | None = key("`false`", "Take it out of the base")


class ContractEntry(ScenarioTable):
    seller: Id | None = key("required", "A participant, a firm or `demand`")
    buyer: Id | None = key("required", "Likewise")
    mw: Amount | None = key("required", "Its size in every period")
    strike: Number | None = key("required", "The agreed price, $/MWh")
    bus: Id | None = key("the buyer's", "Whose price it is settled against")
    remove: bool | None = key("`false`", "Take it out of the base")


class RightEntry(ScenarioTable):
    holder: Id | None = key("required", "A participant, a firm or `demand`")
    from_bus: Id | None = key("required", "The bus whose price it pays", "from")
    to_bus: Id | None = key("required", "The bus whose price it gets", "to")
    mw: Amount | None = key("required", "Its size in every period")
    remove: bool | None = key("`false`", "Take it out of the base")


class AuctionSection(ScenarioTable):
    physics: Literal["dc", "transport"] | None = key("the mechanism's", '`"dc"` or `"transport"`')
    bid_cap: Price | None = key("the mechanism's", "The highest bid allowed, $/MWh")
    value_of_lost_load: Price | None = key("none", "For `vcg`'s pivot alone; it sheds no load")
    ex_post: bool | None = key("`false`", "Pay the information rent at the actual bids")
    draws: Annotated[int, Field(ge=16, le=2**22)] | None = key(
        "the mechanism's", "How many samples of the priors an expectation takes"
    )
    default_prior: Any = key("none", "The [prior](#priors) of each producer that has none")
    mip_gap: Share | None = key(
        "0.001; 0 for up to 200 on/off decisions",
        "The relative gap that ends the search for who runs",
    )
    time_limit_s: Annotated[float, Field(gt=0, le=1e9)] | None = key(
        "600", "The seconds after which it ends anyway"
    )


class SessionSection(ScenarioTable):
    process: Literal["guided", "local", "sealed"] | None = key(
        "the mechanism's", '`"guided"` or `"local"`'
    )
    tolerance: float | None = key(
        "the process's", "Sets the [allowed gain](../explanation/guarantees.md#the-allowed-gain)"
    )
    max_rounds: int | None = key("the process's", "Rounds before a period ends as not converged")
    stiffness: float | None = key("1", 'Scales every quote\'s; selects disclosure `"any"`')
    requote_s: float | None = key("0.25", "Seconds of silence before the ISO quotes again")
    join_timeout_s: float | None = key("600", "Seconds to wait for everyone to join")
    answer_timeout_s: float | None = key("60", "Seconds to wait for an answer or a confirmation")
    on_absence: Literal["abort", "continue"] | None = key(
        '`"abort"`', '`"continue"` goes on without a participant that is missing'
    )
    disclosure: Literal["least", "any"] | None = key(
        '`"least"` across processes', 'How much of a cost quotes draw out: `"least"` or `"any"`'
    )


def _listed(value: object) -> object:
    return [value] if isinstance(value, dict) else value


class IntervalEntry(ScenarioTable):
    hours: Hours | None = key("an equal share", "Its length")
    load_scale: Scale | None = key("the period's", "The real scale of the loads")
    total_mw: Number | None = key("none", "In place of `load_scale`: their real total")
    loads_mw: dict[Id, Number] | None = key("none", "MW really consumed, by load")
    ranges_mw: dict[Id, Range] | None = key("none", "The real `[min, max]`, by participant")
    absent: list[Id] | None = key("none", "Participants that fail")
    lines_out: list[Id] | None = key("none", "Lines and DC lines that fail")
    line_limits_mw: dict[Id, Limit] | None = key("none", "Real limits, by line")


Intervals: TypeAlias = Annotated[
    list[IntervalEntry], Field(min_length=1, max_length=MAX_PERIODS), BeforeValidator(_listed)
]


class PeriodEntry(ScenarioTable):
    label: Label | None = key("its number", "Its name in results and in events")
    hours: Hours | None = key("1", "Its length")
    load_scale: Scale | None = key("1", "Multiplies each load that the period does not name")
    total_mw: Number | None = key("none", "In place of `load_scale`: the total of the loads")
    loads_mw: dict[Id, Number] | None = key("none", "MW consumed, by load")
    ranges_mw: dict[Id, Range] | None = key("none", "`[min, max]` of net injection, by participant")
    absent: list[Id] | None = key("none", "Participants that take no part")
    lines_out: list[Id] | None = key("none", "Lines and DC lines out of service")
    line_limits_mw: dict[Id, Limit] | None = key("none", "Limits, by line")
    reserves_mw: dict[Id, Amount] | None = key("none", "MW to hold, by reserve")
    dc_ranges_mw: dict[Id, Range] | None = key("none", "`[min, max]` of the MW sent, by DC line")
    ramps_mw_per_h: dict[Id, Ramps] | None = key("none", "`[rise, fall]` into it, by producer")
    gap_h: Amount | None = key("0", "The hours of a [gap](#gaps) before it")
    events: list[Text] | None = key("none", "Words for the results' list of events")
    scaled_loads: list[Id] | None = key("all loads", "The loads that the scale applies to")
    scale_injections: bool | None = key("`true`", "Whether that includes negative loads")
    real_time: Intervals | None = key(
        "none", "[What really happened](../how-to/stages.md#real-time): a table, or a list of them"
    )


class CsvSection(ScenarioTable):
    file: str = Field(description="The CSV or `.xlsx` file, from the scenario's folder")
    sheet: Label | None = key("the one with a table", "A workbook's worksheet")
    hours: Hours | None = key("from the times, else 1", "The length of every period")
    date_order: Literal["day-first", "month-first"] | None = key(
        "detected", '`"day-first"` or `"month-first"`, for dates such as 01/02/2026'
    )
    decimal: Literal[".", ","] | None = key("detected", '`"."` or `","`, for numbers like 1,234')
    columns: dict[str, Label] | None = key("all", "Their titles, each with our role or id")
    ignore: list[Label] | None = key("none", "Columns, or ids of a long file, to pass over")
    where: dict[str, Label] | None = key("all rows", "Keep the rows with these cells, by title")
    stamps: Literal["start", "end"] | None = key(
        '`"start"`', "Which end of its period a time marks"
    )
    time_zone: Zone | None = key("the scenario's", "The zone of its clock times")
    multiply_by: Annotated[float, Field(gt=0, le=MAX_SCALE)] | None = key(
        "1", "Multiplies every figure, as 0.001 does for kW"
    )


class SeriesEntry(CsvSection):
    gives: Literal[
        "max_mw",
        "min_mw",
        "mw",
        "status",
        "load_mw",
        "area_load_mw",
        "cost_scale",
        "max_reverse_mw",
        "ramp_mw_per_h",
        "ramp_down_mw_per_h",
    ] = Field(description="What its figures are")
    stage: Literal["day-ahead", "real-time"] | None = key(
        '`"day-ahead"`', '`"real-time"` for [what really happened](../how-to/stages.md#real-time)'
    )


class PlantsSection(ScenarioTable):
    file: str = Field(description="The CSV or `.xlsx` file, from the scenario's folder")
    sheet: Label | None = key("the one with a table", "A workbook's worksheet")
    decimal: Literal[".", ","] | None = key("detected", '`"."` or `","`, for numbers like 1,234')
    columns: dict[str, Label] | None = key("all", "Their titles, each with our key")
    ignore: list[Label] | None = key("none", "Columns to pass over")
    where: dict[str, Label] | None = key("all rows", "Keep the rows with these cells, by title")


class EventEntry(ScenarioTable):
    at: When = Field(description="The period in which it begins: a label, or a number from 1")
    until: When | None = key("the end", "The first period in which it no longer holds")
    line: Id | None = key("none", "The line or DC line that it concerns")
    producer: Id | None = key("none", "The producer that it concerns")
    consumer: Id | None = key("none", "The consumer that it concerns")
    load: Id | None = key("none", "The load that it concerns")
    storage: Id | None = key("none", "The store that it concerns")
    status: Literal["out", "back", "joins", "leaves"] | None = key(
        "none", '`"out"`, `"back"`, `"joins"` (and so is absent before) or `"leaves"`'
    )
    limit_mw: Limit | None = key("none", "A line's new limit")
    max_mw: Number | None = key("none", "A participant's or DC line's new capacity")
    min_mw: Number | None = key("none", "Its new minimum")
    ramp_mw_per_h: Allowance | None = key("none", "A producer's new ramp")
    ramp_down_mw_per_h: Allowance | None = key("none", "Its new fastest fall")
    mw: Number | None = key("none", "A load's new size, which no scale changes")
    cost: Any = key("none", "A new private cost, known only to that participant")
    value: Any = key("none", "A consumer's new private value")


def _short_for(name: str, *kinds: type) -> BeforeValidator:
    return BeforeValidator(lambda value: {name: value} if isinstance(value, kinds) else value)


class ScenarioFile(ScenarioTable):
    format: int | None = key("1", "The version of this format")
    name: Text | None = key("the file's name", "The market's name in results")
    description: str | None = key("none", "One line on what it shows")
    case: str | None = key(
        "none", "A MATPOWER, [pandapower or PyPSA](../how-to/import-grids.md) grid to start from"
    )
    ids: Literal["rows", "names"] | None = key(
        '`"rows"`', "`\"names\"` takes the generators' ids from the case's `gen_name`"
    )
    commitment: Literal["fixed", "relaxed", "optimal"] | None = key(
        '`"fixed"`',
        '`"relaxed"` [lowers minimum outputs](../how-to/periods.md#series) to 0; under `"optimal"` '
        "the ISO [decides who runs](#commitment)",
    )
    pricing: Pricing | None = key(
        '`"marginal"`', 'Under `"optimal"`, or `"extended"` or `"convex-hull"`'
    )
    base: str | None = key("none", "A scenario file, or an example's name, to start from")
    case_dc_lines: bool | None = key("`false`", "Use the case's `dcline` table")
    case_ignore: list[Text] | None = key(
        "none", "[Go on without](../how-to/import-grids.md#pypsa) these attributes of the case"
    )
    mechanism: str | None = key('`"network"`', "The mechanism's name")
    losses: bool | None = key("`false`", "Whether lines lose power")
    rent: Literal["watchers", "loads", "operator"] | None = key(
        '`"watchers"`', 'Who gets the network\'s rent: `"watchers"`, `"loads"` or `"operator"`'
    )
    value_of_lost_load: Price | None = key("none", "The price at which fixed load is shed, $/MWh")
    horizon: Annotated[int, Field(ge=1, le=MAX_HORIZON)] | None = key(
        "1", "How many periods are cleared together"
    )
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = key("0", "Seeds every random choice")
    strategy: Any = key('`"honest"`', "The [strategy](#strategies) of all who name none")
    base_mva: Annotated[float, Field(ge=1e-6, lt=1e9)] | None = key("100", "The per-unit base")
    buses: list[Id] | None = key("those the lines name", "Buses, added to any of the case or base")
    references: list[Id] | None = key("each island's first bus", "Buses whose angle is 0")
    areas: dict[Id, list[Id]] | None = key("the case's", "Each area's buses, for a series")
    load_scale: Scale | None = key("1", "Multiplies the size of every load")
    order: list[Id] | None = key(
        "producers, storage, consumers, loads",
        "Every participant, in the order of rings and tables",
    )
    producers: dict[Id, ProducerEntry] | None = key("none", "[Producers](#producers), by id")
    plants_csv: Annotated[PlantsSection, _short_for("file", str)] | None = key(
        "none", "[Producers from a table](#plants-from-a-table)"
    )
    reserves: dict[Id, ReserveEntry] | None = key("none", "[Reserves](#reserves), by id")
    consumers: dict[Id, ConsumerEntry] | None = key("none", "[Consumers](#consumers), by id")
    loads: dict[Id, Annotated[LoadEntry, _short_for("mw", int, float)]] | None = key(
        "none", "[Fixed loads](#loads), by id"
    )
    lines: dict[Id, LineEntry] | None = key("none", "[Lines](#lines), by id")
    storage: dict[Id, StorageEntry] | None = key("none", "[Stores](#storage), by id")
    dc_lines: dict[Id, DcLineEntry] | None = key("none", "[DC lines](#dc-lines), by id")
    firms: dict[Id, FirmEntry] | None = key("none", "[Firms](#firms), by id")
    firms_by: Text | None = key(
        "none", '`"area"` or a column of `plants_csv`: a [firm](#firms) for each of its values'
    )
    zones: dict[Id, list[Id]] | None = key(
        "the areas, or one zone", "Each [price zone](../how-to/stages.md#zones)'s buses"
    )
    borders: dict[Id, BorderEntry] | None = key(
        "the lines' limits", "[Limits on trade](../how-to/stages.md#zones) between zones, by id"
    )
    redispatch: Literal["as-offered", "market"] | None = key(
        '`"as-offered"`', 'Under `zonal`, `"market"` takes new offers and pays bus prices'
    )
    contracts: dict[Id, ContractEntry] | None = key(
        "none", "[Contracts for difference](../how-to/stages.md#contracts), by id"
    )
    rights: dict[Id, RightEntry] | None = key(
        "none", "[Transmission rights](../how-to/stages.md#transmission-rights), by id"
    )
    demand: Any = key("none", "A public [demand curve](#demand-curves)")
    auction: AuctionSection | None = key("none", "[Rules of sealed bids](#auction)")
    session: SessionSection | None = key("none", "[How the session runs](#session)")
    plays: Annotated[int, Field(ge=1, le=MAX_PERIODS)] | None = key(
        "none", "Play the market this many times, so that strategies can learn"
    )
    periods: Annotated[list[PeriodEntry], Field(min_length=1, max_length=MAX_PERIODS)] | None = key(
        "one hour", "[Periods](../how-to/periods.md#periods), in order"
    )
    loads_csv: Annotated[CsvSection, _short_for("file", str)] | None = key(
        "none",
        "In place of `periods`: [loads over time](../how-to/periods.md#loads-from-a-csv-file)",
    )
    series: Annotated[list[SeriesEntry], Field(min_length=1, max_length=200)] | None = key(
        "none", "In place of `periods`: [files of any figures](../how-to/periods.md#series)"
    )
    start: Label | None = key("the first period", "The time, or else the label, to start at")
    end: Label | None = key("none", "The first time or label that is left out")
    time_zone: Zone | None = key("none", 'That of all CSV files, like `"Europe/Berlin"` or `"+10"`')
    events: list[EventEntry] | None = key("none", "[Events](../how-to/periods.md#events)")
