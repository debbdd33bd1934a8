"""A scenario file, laid over the case or the scenario that it starts from."""

from dataclasses import replace
from pathlib import Path

from mechanisms.errors import InputError
from mechanisms.model.demand import Demand
from mechanisms.model.market import AuctionRules
from mechanisms.model.priors import Prior
from mechanisms.registry import check_name
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.cases.formats import is_case
from nashgrid.files.cases.reading import read_case
from nashgrid.files.scenarios.catalog import locate
from nashgrid.files.scenarios.entries import apply_grid, apply_participants, apply_reserves
from nashgrid.files.scenarios.firms import apply_firms, check_firms
from nashgrid.files.scenarios.plant_table import apply_plant_table, read_plant_table
from nashgrid.files.scenarios.private import read_strategy
from nashgrid.files.scenarios.reopening import reopen
from nashgrid.files.scenarios.script.carrying import Before, carry_periods
from nashgrid.files.scenarios.script.periods import Layer, apply_script, gives_periods, last_given
from nashgrid.files.scenarios.trading import apply_trading
from nashgrid.files.scenarios.validation import read_kind, validate
from nashgrid.files.schema import PRIVATE_KEYS, ScenarioFile
from nashgrid.files.syntax.names import check_text, printable
from nashgrid.files.syntax.toml_file import Place, TomlFile
from nashgrid.result_data import DEMAND_ID
from nashgrid.scenario import Scenario

MAX_BASES = 8


def read_scenario(*files: TomlFile, public: bool = False) -> ScenarioBuilder:
    """A file, and any changes to it. With `public`, refuse whatever the ISO may not read."""
    file, *changes = files
    layers = _layers(file, public) + list(map(_changes, changes))
    builder = _start(*layers[0], public)
    builder.source = str(file.path)
    names = [content.name for _, content in layers[-len(files) :] if content.name]
    unnamed = printable(file.path.stem) if file.text else builder.name or "scenario"
    builder.name = names[-1] if names else unnamed
    return _apply(builder, layers)


def change_case(case: ScenarioBuilder, changes: TomlFile) -> ScenarioBuilder:
    layer = _changes(changes)
    case.name = layer.content.name or case.name
    return _apply(case, [layer])


def change_scenario(scenario: Scenario, changes: TomlFile) -> ScenarioBuilder:
    layer = _changes(changes)
    for key in layer.content.given("ids", "time_zone") if not gives_periods(layer.content) else ():
        raise (layer.top / key).error("this says how files are read; give it with the file's name")
    builder = reopen(scenario, layer.content)
    builder.name = layer.content.name or builder.name
    order = dict.fromkeys(builder.participants)
    _apply(builder, [layer])
    if layer.content.order is None:
        parties = builder.participants
        builder.participants = {name: parties[name] for name in order | parties if name in parties}
    return builder


def _changes(file: TomlFile) -> Layer:
    content = validate(file)
    for key in content.given("case", "base"):
        raise (file.top / key).error("what a scenario starts from cannot be changed; load another")
    return Layer(file.top, content)


def _apply(builder: ScenarioBuilder, layers: list[Layer]) -> ScenarioBuilder:
    if builder.commit_case and last_given(layers, "commitment")[0] == "optimal":
        builder.commit_case()
    before = Before(
        dict(builder.participants), builder.lines | builder.dc_lines, dict(builder.costs)
    )
    _apply_market(builder, layers)
    if not any(gives_periods(content) for _, content in layers):
        carry_periods(builder, before)
    elif builder.cost_changes or any(period.ranges_mw for period in builder.periods):
        builder.warnings.append(
            f"{builder.source}: the new periods replace its own {len(builder.periods):,}, with "
            "their loads, availability and costs"
        )
    apply_script(builder, layers)
    apply_trading(builder, layers)
    return builder


def _apply_market(builder: ScenarioBuilder, layers: list[Layer]) -> None:
    for key, wanted, use in (
        ("ids", "names", builder.use_names),
        ("case_dc_lines", True, builder.use_case_dc_lines),
    ):
        given, place = last_given(layers, key)
        if given == wanted:
            with place.blame():
                use()
    builder.go_without([key for _, content in layers for key in content.case_ignore or ()])
    if any(content.series for _, content in layers):
        builder.offer_spares()
    for top, content in layers:
        if top.file.doubt:
            builder.warnings.append(top.file.doubt)
        _apply_options(builder, top, content)
        apply_grid(builder, top, content)
        if content.plants_csv is not None:
            apply_plant_table(builder, top / "plants_csv", content.plants_csv)
        apply_participants(builder, top, content)
        apply_reserves(builder, top, content)
        apply_firms(builder, top, content)
    check_firms(builder)
    if builder.market_options.get("demand") and DEMAND_ID in (builder.participants | builder.firms):
        cause = f"the id {DEMAND_ID!r} stands for the demand curve in results; choose another"
        raise InputError(f"{(builder.places | builder.firms)[DEMAND_ID]}: {cause}")


def _layers(file: TomlFile, public: bool) -> list[Layer]:
    """The file and those that it builds on, the deepest first."""
    layers: list[Layer] = []
    while True:
        if public and file.doubt:
            raise InputError(file.doubt)
        top, content = file.top, validate(file)
        if public:
            _refuse_private(top, content)
        layers.insert(0, Layer(top, content))
        if content.base is None:
            return layers
        if content.case is not None:
            raise (top / "base").error("a scenario starts from a case or from a base, not both")
        path = _named_file(top / "base", content.base)
        if is_case(path):
            raise (top / "base").error("this is a grid's file; name it with `case`")
        if any(path.samefile(layer.top.file.path) for layer in layers if layer.top.file.text):
            raise (top / "base").error("the scenario builds on itself")
        if len(layers) > MAX_BASES:
            raise (top / "base").error(f"bases are nested past the limit of {MAX_BASES}")
        file = TomlFile(path)


def _named_file(place: Place, name: str) -> Path:
    with place.blame():
        return locate(check_text(name, 1000).replace("\\", "/"), place.file.path.parent)


def _refuse_private(top: Place, content: ScenarioFile) -> None:
    sections = [
        (top, content),
        *(
            (top / table / name, entry)
            for table in ("producers", "consumers", "storage", "firms")
            for name, entry in (getattr(content, table) or {}).items()
        ),
        *((top / "events" / k, entry) for k, entry in enumerate(content.events or ())),
    ]
    for k, entry in enumerate(content.series or ()):
        if entry.gives == "cost_scale":
            raise (top / "series" / k / "gives").error(
                "a cost_scale is private, so the ISO's file may not name one; use `nashgrid split`"
            )
    if content.plants_csv is not None:
        _refuse_private(*read_plant_table(top / "plants_csv", content.plants_csv)[:2])
    if content.commitment == "relaxed":
        cause = "relaxing changes private costs, so the ISO's file cannot; use `nashgrid split`"
        raise (top / "commitment").error(cause)
    for place, section in sections:
        for key in section.given(*PRIVATE_KEYS):
            raise (place / key).error(
                f"a {key} is private, so the ISO's file may not hold one; "
                "move it to the participant's own file, or use `nashgrid split`"
            )


def _start(top: Place, content: ScenarioFile, public: bool) -> ScenarioBuilder:
    if content.case is None:
        return ScenarioBuilder("", "")
    path = _named_file(top / "case", content.case)
    if not is_case(path):
        raise (top / "case").error("this is a scenario; name it with `base`")
    case = read_case(path)
    if public:
        with (top / "case").blame():
            case.refuse_costs()
    return case


def _apply_options(builder: ScenarioBuilder, top: Place, content: ScenarioFile) -> None:
    options = builder.market_options
    if content.mechanism is not None:
        with (top / "mechanism").blame():
            check_name(check_text(content.mechanism))
        if content.mechanism != options.get("mechanism", "network"):
            # The base chose its process for its own mechanism.
            builder.settings = replace(builder.settings, process=None)
    options |= content.given("mechanism", "losses", "seed", "rent", "value_of_lost_load")
    options |= content.given("pricing", "redispatch")
    if content.commitment is not None:
        if builder.is_relaxed and content.commitment == "optimal":
            cause = (
                "the minimum outputs were lowered as it was read; give this with the file's name"
            )
            raise (top / "commitment").error(cause)
        options["commitment"] = "optimal" if content.commitment == "optimal" else "fixed"
    builder.horizon = content.horizon or builder.horizon
    if content.demand is not None:
        options["demand"] = read_kind(top / "demand", content.demand, Demand)
    if content.auction is not None:
        rules = content.auction.given()
        if "default_prior" in rules:
            place = top / "auction" / "default_prior"
            rules["default_prior"] = read_kind(place, rules["default_prior"], Prior)
        options["auction"] = replace(options.get("auction", AuctionRules()), **rules)
    for name, value in content.session.given().items() if content.session else ():
        with (top / "session" / name).blame():
            builder.settings = replace(builder.settings, **{name: value})
    if content.strategy is not None:
        builder.default_strategy = read_strategy(top / "strategy", content.strategy)
