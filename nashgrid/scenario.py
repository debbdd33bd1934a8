"""A whole experiment, public and private. Only the launcher ever holds one."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Self

from iso_server.processes import process_name
from iso_server.settings import Agenda
from mechanisms.errors import InputError, some
from mechanisms.model.assets.dc_line import DcLine
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import Cost, PiecewiseLinear, Polynomial
from mechanisms.model.market import Commitment, Period, Pricing, RentRule
from mechanisms.model.trading import RedispatchRule
from mechanisms.registry import check_name
from nashgrid.scenario_commitment import unused_warnings, with_blocks
from producer_client.producer import Producer, Recipe
from producer_client.strategy import Strategy
from protos.transport import MAX_BYTES_OF_PORTFOLIO, too_large

_MARKET_OPTIONS = (
    "mechanism, losses, seed, rent, value_of_lost_load, horizon, dc_lines, commitment, pricing, "
    "redispatch, mip_gap, time_limit"
)
_OPTION_TYPES: dict[str, tuple[type, str]] = {
    **dict.fromkeys(("mechanism", "process", "on_absence", "rent", "disclosure"), (str, "a name")),
    **dict.fromkeys(("seed", "max_rounds", "horizon"), (Integral, "a whole number")),
    **dict.fromkeys(("tolerance", "stiffness", "value_of_lost_load"), (Real, "a number")),
    **dict.fromkeys(("requote_s", "join_timeout_s", "answer_timeout_s"), (Real, "a number")),
    **dict.fromkeys(("commitment", "pricing", "redispatch"), (str, "a name")),
    **dict.fromkeys(("mip_gap", "time_limit_s"), (Real, "a number")),
    **dict.fromkeys(("losses", "dc_lines"), (int, "True or False")),
}


@dataclass(frozen=True)
class CaseDcLines:
    """A case's `dcline` table, which is left aside until it is asked for, as in MATPOWER."""

    # The warning that stands meanwhile.
    ignored: str
    lines: tuple[DcLine, ...] = ()
    standing_losses: tuple[Participant, ...] = ()
    caveats: tuple[str, ...] = ()
    # Why the table cannot be used, if it cannot.
    fault: str | None = None

    def check(self, taken_ids: Collection[str]) -> None:
        if self.fault:
            raise InputError(self.fault)
        ids = {line.id for line in self.lines} | {load.id for load in self.standing_losses}
        if clashes := ids.intersection(taken_ids):
            raise InputError(f"the case's DC lines need the id {min(clashes)!r}, which is taken")


@dataclass(frozen=True, repr=False)
class Scenario:
    """A market with its costs and strategies.

    `producers` holds everyone with a cost, the fixed generators included.
    """

    agenda: Agenda
    producers: Mapping[str, Producer]
    # What the reader noticed and passed over, such as a DC line.
    warnings: tuple[str, ...] = ()
    # Each firm's strategy. A firm that is left out is honest.
    firms: Mapping[str, Strategy | Recipe] = field(default_factory=dict)
    case_dc_lines: CaseDcLines | None = None
    # The reader's own notes, for `nashgrid.load(scenario, **changes)`.
    reader_state: object = field(default=None, compare=False)
    # Whether the reader lowered minimum outputs, which no change of options can bring back.
    is_relaxed: bool = field(default=False, compare=False)

    def __repr__(self) -> str:
        market = self.agenda.market
        counts = {
            ("bus", "buses"): len(market.grid.buses),
            ("line", "lines"): len(market.grid.lines) + len(market.dc_lines),
            ("plant", "plants"): len(self.producers),
            ("firm", "firms"): len({party.firm for party in market.participants} - {None}),
            ("period", "periods"): len(self.agenda.periods),
            ("warning", "warnings"): len(self.warnings),
        }
        sizes = ", ".join(f"{n:,} {words[n > 1]}" for words, n in counts.items() if n)
        return f"<Scenario {market.name!r}: {market.mechanism}, {sizes}>"

    def party(self, name: str) -> Producer:
        """All that one owner on the roster keeps to itself."""
        if not (owned := self.agenda.market.plants_of_firm.get(name)):
            return self.producers[name]
        plants = {plant: self.producers[plant] for plant in owned if plant in self.producers}
        return Producer(name, None, self.firms.get(name, Recipe("honest")), plants=plants)

    @property
    def is_repeated(self) -> bool:
        """Whether this is one market played several times, as opposed to a script."""
        first, *rest = (vars(period) | {"label": ""} for period in self.agenda.periods)
        same_costs = not any(producer.cost_changes for producer in self.producers.values())
        is_unlinked = self.agenda.horizon == 1
        # A series may happen to be constant.
        is_played = all(p.label.startswith("play ") or not p.label for p in self.agenda.periods)
        is_same = all(other == first for other in rest)
        return bool(rest) and same_costs and is_unlinked and is_played and is_same

    def with_options(
        self,
        *,
        mechanism: str | None = None,
        losses: bool | None = None,
        seed: int | None = None,
        rent: RentRule | None = None,
        value_of_lost_load: float | None = None,
        horizon: int | None = None,
        dc_lines: bool | None = None,
        commitment: Commitment | None = None,
        pricing: Pricing | None = None,
        redispatch: RedispatchRule | None = None,
        mip_gap: float | None = None,
        time_limit: float | None = None,
        **settings: Any,
    ) -> Self:
        """A copy with other market options or session settings. None keeps what is there.

        `dc_lines=True` puts the case's own DC lines in service. `time_limit` is in seconds.
        """
        search = _given(mip_gap=mip_gap, time_limit_s=settings.pop("time_limit_s", time_limit))
        options = _given(mechanism=mechanism, losses=losses, seed=seed, rent=rent)
        options |= _given(redispatch=redispatch)
        options |= _given(
            value_of_lost_load=value_of_lost_load, commitment=commitment, pricing=pricing
        )
        for name, value in _given(
            **options, **search, horizon=horizon, dc_lines=dc_lines, **settings
        ).items():
            kind, words = _OPTION_TYPES.get(name, (object, ""))
            if not isinstance(value, kind):
                raise InputError(f"{name} must be {words}, not {value!r}")
        if mechanism is not None:
            check_name(mechanism)
        if seed is not None and not 0 <= seed < 2**63:
            raise InputError(f"the seed must be from 0 to 2**63 - 1, not {seed}")
        agenda = self.agenda
        unknown = settings.keys() - vars(agenda.settings).keys()
        if unknown:
            known = ", ".join([_MARKET_OPTIONS, *vars(agenda.settings)])
            raise InputError(f"unknown option {min(unknown)!r}; use {known}")
        if str(commitment) == "relaxed" or (self.is_relaxed and commitment == "optimal"):
            raise InputError(
                "minimum outputs are kept or relaxed as they are read, so give this to the "
                f'reader: nashgrid.load(file, commitment="{commitment}")'
            )
        auction = replace(agenda.market.auction, **search)
        market = replace(agenda.market, **options, auction=auction)
        changes = _given(**settings)
        if market.mechanism != agenda.market.mechanism:
            # The scenario chose its process for its own mechanism.
            changes.setdefault("process", None)
        agenda = replace(agenda, market=market, settings=replace(agenda.settings, **changes))
        changed = self.revised(replace(agenda, **_given(horizon=horizon)), self.producers)
        return changed._with_case_dc_lines() if dc_lines else changed

    @property
    def reader_warnings(self) -> tuple[str, ...]:
        """The warnings that no change of options can outdate."""
        own = (*link_warnings(self.agenda), *unused_warnings(self.agenda, self.producers))
        return tuple(warning for warning in self.warnings if warning not in own)

    def revised(self, agenda: Agenda, producers: Mapping[str, Producer]) -> Self:
        """A copy with these, and with the blocks and warnings that follow from them."""
        agenda = with_blocks(agenda, producers)
        own = (*link_warnings(agenda), *unused_warnings(agenda, producers))
        warnings = (*self.reader_warnings, *own)
        return replace(self, agenda=agenda, producers=producers, warnings=warnings)

    def _with_case_dc_lines(self) -> Self:
        if (spare := self.case_dc_lines) is None:
            return self
        market = self.agenda.market
        parts = (market.participants, market.grid.lines, market.dc_lines)
        spare.check([item.id for part in parts for item in part])
        market = replace(
            market,
            participants=market.participants + spare.standing_losses,
            dc_lines=market.dc_lines + spare.lines,
        )
        warnings = (*(w for w in self.warnings if w != spare.ignored), *spare.caveats)
        agenda = replace(self.agenda, market=market)
        return replace(self, agenda=agenda, warnings=warnings, case_dc_lines=None)

    def with_producer(
        self,
        producer_id: str,
        *,
        cost: Cost | float | None = None,
        strategy: Strategy | str | None = None,
        **options: Any,
    ) -> Self:
        """A copy in which one producer has another cost or strategy, or a firm another strategy.

        A cost may be a number, in $/MWh. A strategy is an instance, or the name of a shipped one
        followed by its options.
        """
        if isinstance(cost, Real) and not isinstance(cost, bool) and abs(float(cost)) <= 1e18:
            cost = Polynomial((0.0, float(cost)))
        if not isinstance(cost, Cost | Recipe | None):
            raise InputError(
                f"a cost is a finite number, or has value(mw) and marginal(mw); {cost!r} is "
                "neither. For a scenario file's other forms, use nashgrid.load(scenario, ...)"
            )
        firm_of = {p.id: p.firm for p in self.agenda.market.participants if p.firm}
        is_firm = producer_id in firm_of.values()
        if producer_id not in self.producers and not is_firm:
            first = ", ".join([*dict.fromkeys(firm_of.values()), *self.producers][:10])
            raise InputError(f"there is no producer {producer_id!r}; the first are {first}")
        if options and not isinstance(strategy, str):
            raise InputError(f"the option {min(options)!r} needs a strategy given by name")
        chosen = Recipe(strategy, options=options) if isinstance(strategy, str) else strategy
        if is_firm:
            if cost is not None:
                raise InputError(f"{producer_id} is a firm; give a cost to each of its plants")
            return replace(self, firms={**self.firms, **_given(**{producer_id: chosen})})
        if chosen is not None and (firm := firm_of.get(producer_id)):
            raise InputError(f"{producer_id} belongs to {firm}; give the strategy to that firm")
        producer = replace(self.producers[producer_id], **_given(cost=cost, strategy=chosen))
        return replace(self, producers={**self.producers, producer_id: producer})

    def repeated(self, plays: int) -> Self:
        """The same market played again and again, so that strategies can learn."""
        if len(self.agenda.periods) > 1:
            raise InputError("a scenario with several periods cannot also be played repeatedly")
        first: Period = self.agenda.periods[0]
        periods = tuple(replace(first, label=f"play {k + 1}") for k in range(plays))
        return self.revised(replace(self.agenda, periods=periods), self.producers)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def link_warnings(agenda: Agenda) -> tuple[str, ...]:
    """The links between periods that lose their point when each period is cleared alone."""
    count = len(agenda.periods)
    parties = agenda.market.participants
    if min(agenda.horizon, count) > 1:
        shared = [party.id for party in parties if party.energy_over_h and party.energy_mwh]
        share = "each horizon has its share of the energy budget of {}, and cannot save any"
        return (share.format(some(shared)),) if shared and agenda.horizon < count else ()
    ramped = [p for p in parties if (p.ramp_mw_per_h, p.ramp_down_mw_per_h) != (None, None)]
    links = {
        "the storage {} cannot move energy between periods": [p for p in parties if p.storage],
        "the energy_mwh of {} limits each period by itself": [
            p for p in parties if p.energy_mwh is not None
        ],
        "the ramp of {} is not planned for": [
            p for p in ramped if count > 1 or p.initial_mw is None
        ],
    }
    cure = f"set horizon = {min(count, 24)}" if count > 1 else "add periods, and set `horizon`"
    return tuple(
        f"with a horizon of 1 period, {effect.format(some([p.id for p in linked]))}; {cure}"
        for effect, linked in links.items()
        if linked
    )


def require_costs(scenario: Scenario) -> None:
    """Refuse to play a scenario in which someone on the roster has no cost."""
    agenda = scenario.agenda
    if missing := [name for name in agenda.plants_with_choice() if name not in scenario.producers]:
        raise InputError(f"{agenda.market.name}: no cost is given for {some(missing)}")


def check_bid_sizes(scenario: Scenario) -> None:
    """Refuse, before anyone joins, an owner whose honest sealed bid no frame could carry."""
    agenda, sizes = scenario.agenda, Counter[str]()
    for party in agenda.market.participants:
        own = scenario.producers.get(party.id)
        costs = [own.cost, *own.cost_changes.values()] if own else []
        points = (len(cost.points) for cost in costs if isinstance(cost, PiecewiseLinear))
        # Each point gives two corners, of two numbers each.
        sizes[party.owner] += 32 * max(points, default=0) * min(agenda.horizon, len(agenda.periods))
    [(owner, size)] = sizes.most_common(1)
    is_large = size > MAX_BYTES_OF_PORTFOLIO
    if is_large and process_name(agenda.market.mechanism, agenda.settings) == "sealed":
        raise InputError(
            f"{owner} could not send its bid: {too_large(size, MAX_BYTES_OF_PORTFOLIO)}; "
            "give its costs fewer points, shorten the horizon, or run in-process"
        )
