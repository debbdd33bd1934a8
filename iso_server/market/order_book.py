"""One horizon's market on one set of rings: the standing messages, turns and calls."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from msgspec import Struct

from iso_server.history.ending import Difference, Direction, Disclosed, Ending, ShownPoint
from iso_server.history.records import Called, Heard
from iso_server.market.seating import Seating
from iso_server.processes import process_for
from iso_server.processes.base import AtRest, Round
from iso_server.processes.certificate import Certifier
from iso_server.settings import Agenda
from mechanisms.arrays import EMPTY, Fields, floats
from mechanisms.design import Cleared, Clearing
from mechanisms.errors import BadMessage, Infeasible, NoEquilibrium, some
from mechanisms.exchange import (
    LARGEST_NUMBER,
    REVISION,
    SILENCE,
    Answer,
    Call,
    Quote,
    Receipt,
    Turn,
    asks_three_parts,
    check_numbers,
)
from mechanisms.interface import Negotiated, Outcome, Views
from mechanisms.physical_check import physical_breach

# Relative. An answer to advice comes from a solver.
_SOLVER_NOISE = 1e-4
# Of a mechanism's `gain_scale`. Under negotiated vcg, a thousand times the bid cap or lost load.
_FAR_BEYOND = 1e5


class Uncertified(Exception):
    """The profile is not physical, or the ISO can see that someone would gain by leaving it."""


class Exchange(Struct, frozen=True):
    """A turn, with the quote and the answer of each of one owner's plants."""

    number: int
    quotes: Sequence[Quote]
    answers: Sequence[Answer] = ()


def check_agenda(agenda: Agenda) -> None:
    """Raise InputError now if the mechanism or process cannot run the first horizon."""
    # An infeasible market is an ending, and no fault of the input.
    with suppress(Infeasible):
        OrderBook(agenda, 0, {}, 0)


class OrderBook(Seating):
    """Holds no phase and no deadline: the session decides what happens when."""

    def __init__(
        self,
        agenda: Agenda,
        period: int,
        dropped: Mapping[str, str],
        number: int,
        earlier: Sequence[Ending] = (),
        costs_shown: Mapping[str, float] | None = None,
        revision: int = REVISION,
        previous: "OrderBook | None" = None,
        clearing: Clearing | None = None,
        cleared: Sequence[Cleared] = (),
    ) -> None:
        """`revision` is that of the ISO which opened the book, whose rules an audit must keep.

        `previous` is the last book of the same stage. It saves work, and changes no outcome.
        """
        super().__init__(
            agenda, period, dropped, number, earlier, revision, previous, clearing, cleared
        )
        kind = process_for(self.rules, self.process_name)
        self.certifier: Certifier | None = None
        if previous is not None and previous.rules is self.rules:
            self.certifier = previous.certifier
        elif isinstance(self.rules, Negotiated):
            tolerance = agenda.settings.tolerance or kind.default_tolerance
            shown = ({} if costs_shown is None else costs_shown) if revision else None
            self.certifier = Certifier(self.rules, tolerance, shown)
        self.process = kind(self.rules, agenda.settings, self.certifier)
        self.profile = list(self.process.opening())
        # The newest round, and the turn that each seat was last sent and last answered.
        self.round_number = 0
        self._quotes: dict[int, Quote] = {}
        self.asked: dict[str, Exchange] = {}
        self.answered: dict[str, Exchange] = {}
        # The seats that are asked nothing, since their first bids speak for them.
        self.stood_in: set[str] = set()
        # By owner, how it has gone against its own answers.
        self._faults: dict[str, str] = {}
        self._views: Views = _nothing
        self._hints: Views = _nothing
        # Of the last call.
        self.allowed_gains: dict[str, float] = {}
        self._known_gains, self._link_prices = EMPTY, EMPTY
        self._outcome: Outcome | None = None

    @property
    def played(self) -> list[int]:
        """The places in the profile of the messages that the ISO itself sends."""
        return [*self.market.played, *range(len(self.market.participants), len(self.profile))]

    def stand_in(self, name: str, whole_range: bool = False) -> None:
        """Ask a seat no more in this later stage. A bid that it has made in it stands."""
        self.stood_in.add(name)
        self.asked.pop(name, None)
        for n in self.seats[name] if name not in self.answered else ():
            self.profile[n] = self.standing_message(n, whole_range)

    def recall(self, notices: Mapping[str, Receipt]) -> None:
        """Take the bids of a stage that cleared before the ISO restarted."""
        for name, notice in notices.items():
            for n, own in zip(self.seats[name], notice.plants or (notice,), strict=True):
                self.profile[n] = own.message

    def start_round(self, number: int, quoted: Round) -> None:
        self.round_number, self._quotes = number, dict(quoted.quotes)
        for n, message in quoted.played.items():
            self.profile[n] = message
        if isinstance(self.rules, Negotiated):
            # The last round's profile is large, so let go of it first.
            self._views = _nothing
            self._views = self.rules.views(self.profile)

    def ask(self, name: str) -> Turn:
        """Make the newest round the one that this seat owes an answer to."""
        quotes = [*map(self._quotes.__getitem__, self.seats[name])]
        self.asked[name] = Exchange(self.round_number, quotes)
        return self.turn(name)

    def turn(self, name: str) -> Turn:
        number, quotes = self.asked[name].number, self.asked[name].quotes
        acknowledged = self.answered[name].number if name in self.answered else 0
        plants = [
            Turn(self.number, number, quote, self.profile[n], self._views(n), acknowledged)
            for n, quote in zip(self.seats[name], quotes, strict=True)
        ]
        if name not in self.portfolios:
            return plants[0]
        return Turn(self.number, number, Quote(), SILENCE, {}, acknowledged, tuple(plants))

    def repeats(self, name: str, answer: Answer) -> bool:
        """Whether an answer leaves all of a seat's standing messages as they are."""
        standing = [self.profile[n] for n in self.seats[name]]
        return standing == [part.message for part in answer.plants or (answer,)]

    def take(self, name: str, answer: Answer) -> list[Heard]:
        """Make these the seat's standing messages. Raises BadMessage, and then none is taken."""
        plants, asked = self.seats[name], self.asked[name]
        if len(answer.plants) != (expected := len(plants) if name in self.portfolios else 0):
            raise BadMessage(f"its answer has {len(answer.plants)} plants instead of {expected}")
        answers, heard, messages = [], [], {}
        for part, own in enumerate(answer.plants or (answer,)):
            n, quote = plants[part], asked.quotes[part]
            try:
                own = self._checked(n, quote, own)
                said = self.process.hear(n, quote, own)
            except BadMessage as error:
                whose = f"for {self.market.name_of(n)}, " if answer.plants else ""
                raise BadMessage(f"{whose}{error}") from None
            if quote.stiffness:
                self._weigh(name, n, quote, said)
            if not said:
                heard.append(Heard(asked.number, name, own.message, None, part))
            # One record for each thing that it disclosed. The last has the message.
            for k, each in enumerate(said, start=1):
                party = self.market.participants[n]
                message = own.message if k == len(said) else SILENCE
                point = each if isinstance(each, ShownPoint) else None
                shown = point.least_size(party.min_mw, party.max_mw) if point else 0.0
                direction = each if isinstance(each, Direction) else None
                difference = each if isinstance(each, Difference) else None
                heard.append(
                    Heard(asked.number, name, message, point, part, shown, direction, difference)
                )
            answers.append(own)
            messages[n] = own.message
        if name in self.links:
            self.rules.check_linked([self.market.links[k] for k in self.links[name]], messages)
        for n, message in messages.items():
            self.profile[n] = message
        self.answered[name] = Exchange(asked.number, asked.quotes, answers)
        return heard

    def fix_profile(self, number: int, rest: AtRest) -> Called:
        """Number the standing profile. Raises Uncertified, or what the mechanism raises."""
        played = {str(n): self.profile[n] for n in self.played}
        called = Called(number, played, rest.multipliers, rest.price_scale, rest.unique_prices)
        if decided := self.rules.decide(self.profile):
            called = replace(called, decided=decided)
        if isinstance(self.rules, Negotiated):
            self.rules.vet(self.profile, rest.multipliers)
            self.certify(called)
            self._views = self.rules.views(self.profile)
            self._hints = self.rules.hints(rest.multipliers)
        return called

    def certify(self, called: Called) -> None:
        """Check all that needs no private cost. Raises Uncertified."""
        rules, certifier, profile = self.rules, self.certifier, self.profile
        assert isinstance(rules, Negotiated) and certifier is not None
        outcome = rules.outcome(profile, called.multipliers)
        if breach := certifier.breach(profile, outcome):
            raise Uncertified(breach)
        self._known_gains = certifier.known_gains(profile, called.multipliers, outcome)
        share, doubt = certifier.doubt(self._known_gains, called.price_scale)
        if not share <= 1:
            raise Uncertified(doubt)
        self.allowed_gains = certifier.allowed_gains(called.price_scale)
        self._link_prices = rules.link_prices(called.multipliers)
        self._outcome = replace(outcome, unique_prices=called.unique_prices)

    def call(self, name: str, called: Called) -> Call:
        numbers, allowed = (self.number, called.number), self.allowed_gains[name]
        plants = [
            Call(*numbers, self.profile[n], self._views(n), self._hints(n), allowed)
            for n in self.seats[name]
        ]
        if name not in self.portfolios:
            return plants[0]
        link_prices = self._link_prices[self.links.get(name, [])]
        return Call(*numbers, SILENCE, {}, {}, allowed, tuple(plants), link_prices)

    def outcome(self, called: Called) -> Outcome:
        """The outcome function on the profile that was called, once it is known to be physical."""
        market, outcome = self.market, self._outcome
        if outcome is None:
            if called.decided or market.is_scheduled:
                outcome = self.rules.settle_decided(self.profile, called.decided)
            else:
                outcome = self.rules.outcome(self.profile, called.multipliers)
            if breach := physical_breach(market, self.rules, outcome):
                raise NoEquilibrium(f"{breach}, so no money moves")
        if outcome.charges:
            return outcome
        return replace(outcome, charges=outcome.named_charges(outcome.bus_price[market.nodes]))

    def receipts(self, outcome: Outcome) -> dict[str, Receipt]:
        return self.receipts_for(self.profile, outcome)

    def could_confirm(self, name: str) -> bool:
        """Whether a seat's own last answers prove that it gains little on the last call."""
        assert self._outcome is not None
        said = self.answered[name]
        gain, hours = self._known_gains[list(self.seats).index(name)], self.market.hours
        for n, quote, answer in zip(self.seats[name], said.quotes, said.answers, strict=True):
            regret = self.process.proven_regret(n, (quote, answer), self._outcome.mw.item(n))
            gain += regret * hours[self.market.participants[n].period] / sum(hours)
        return bool(2 * gain <= self.allowed_gains[name])

    def note_decline(self, name: str) -> bool:
        """Whether the seat is at fault for declining the last call."""
        if is_at_fault := self.could_confirm(name):
            self._faults.setdefault(name, "declined a call that its own answers accept")
        return is_at_fault

    def stallers(self) -> dict[str, str]:
        """With a reason, those to blame for a negotiation that has failed."""
        insisting = {
            name: "insists on its output at any price"
            for name, plants in self.seats.items()
            if any(self.process.bounds(n).insists() for n in plants)
        }
        # Where no answer moves the allowed gains, high enough prices drown them in round-off.
        scale = self.rules.gain_scale if isinstance(self.rules, Negotiated) else None
        drowning = {
            name: "kept the market from settling, with a cost far beyond the scenario's bid_cap"
            for name, plants in self.seats.items()
            if scale and any(self.process.bounds(n).exceeds(_FAR_BEYOND * scale) for n in plants)
        }
        return drowning | insisting | self._faults

    def obstinate(self) -> list[str]:
        """Those who accept the quoted output, yet will not send the message that goes with it."""
        return self._departing(lambda quote, answer: abs(answer.mw - quote.mw) < quote.slack_mw)

    def diagnosis(self) -> str:
        """Why the messages are not at rest, as far as they show it."""
        # A quote with no slack is a question, which nobody is expected to send back.
        restless = self.obstinate() or self._departing(lambda quote, _: quote.slack_mw > 0)
        parts = [f"still moving: {some(restless)}" if restless else ""]
        if isinstance(self.rules, Negotiated):
            parts.append(self.rules.diagnose(self.profile))
        return "".join(f"; {part}" for part in parts if part)

    def _weigh(self, name: str, n: int, quote: Quote, said: Sequence[Disclosed]) -> None:
        """A contradiction counts only if the market fails, since a learner's is harmless."""
        try:
            for each in said:
                assert not isinstance(each, Difference)
                self.process.bounds(n).add(each, quote, _SOLVER_NOISE * bool(quote.advice))
        except BadMessage as error:
            self._faults[name] = f"kept the market from settling, and {error}"

    def _departing(self, counts: Callable[[Quote, Answer], bool]) -> list[str]:
        """Those whose last answer, where it counts, was not the quoted message."""
        return [
            name
            for name, said in self.answered.items()
            if any(
                counts(*pair) and pair[0].message != pair[1].message
                for pair in zip(said.quotes, said.answers, strict=True)
            )
        ]

    def _checked(self, n: int, quote: Quote, answer: Answer) -> Answer:
        party, message = self.market.participants[n], answer.message
        if self.process.confirms and message == quote.message and not answer.report:
            # The ISO's own message needs no check, and one copy of it will do.
            answer = answer if message is quote.message else Answer(quote.message, answer.mw)
        else:
            check_numbers("its answer", message.quantities, message.prices, *answer.report.values())
            if not abs(answer.mw) <= LARGEST_NUMBER:
                check_numbers("its answer", floats(answer.mw))
            if message.commitment is not None and not asks_three_parts(self.rules.terms(n)):
                raise BadMessage(
                    "its message has a start and a no-load part, which nobody asked for"
                )
            self.rules.check(n, message)
        if self.process.confirms and not party.min_mw <= answer.mw <= party.max_mw:
            raise BadMessage(
                f"its output of {answer.mw:g} MW is outside {party.min_mw:g} to {party.max_mw:g}"
            )
        return answer


def _nothing(n: int) -> Fields:
    return {}
