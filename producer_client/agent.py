"""A participant's side of the protocol, with no I/O: a frame in, at most one frame out."""

import logging
import traceback
from collections.abc import Callable
from dataclasses import replace

from mechanisms.errors import BadMessage, InputError, NotApplicable, some
from mechanisms.exchange import (
    FIRST_STAGE,
    Answer,
    Brief,
    Call,
    Farewell,
    FromIso,
    FromParticipant,
    Goodbye,
    Receipt,
    Reply,
    Resign,
    Turn,
    Verdict,
    stated_gain,
)
from mechanisms.model.exposure import PINNED, Exposure
from producer_client.portfolio import Portfolio
from producer_client.producer import Producer
from producer_client.statement import Statement, checked_statement, same_profile
from producer_client.strategy import Strategy

__all__ = ["Agent", "Statement"]

log = logging.getLogger("nashgrid.producer")


class Agent:
    """Safe under repetition and reordering: it answers a turn once, and ignores older ones."""

    def __init__(
        self,
        producer: Producer,
        on_failure: Callable[[str], None] = log.error,
        keeps_records: bool = True,
    ) -> None:
        """`on_failure` hears in full why it resigned. The ISO does not: errors quote costs.

        Its records are its checked statements and its exposure, which only its owner reads.
        """
        self.producer, self._on_failure, self._keeps_records = producer, on_failure, keeps_records
        # The first period whose receipt it lacks.
        self.next_period = 0
        self.statements: list[Statement] = []
        self.farewell: Farewell | None = None
        self.resignation: Resign | None = None
        self._strategy: Strategy | None = None
        self._portfolio: Portfolio | None = None
        # The portfolio of a horizon's first stage, and what it said there, while others follow.
        self._first: tuple[Portfolio, FromParticipant | None] | None = None
        self._last_noted = 0
        self._exposures: dict[str, Exposure] = {}
        self._last_number = 0
        self._last_said: FromParticipant | None = None
        self._confirmed: Call | None = None

    @property
    def portfolio(self) -> Portfolio | None:
        """Its plants under the newest brief."""
        return self._portfolio

    def exposure(self) -> str:
        """What its answers to quotes have let the ISO infer. Empty if it gave none."""
        if not self._exposures:
            return ""
        exposed = [name for name, exposure in self._exposures.items() if exposure.is_exposed]
        whose = f"the marginal cost of {some(exposed)}" if exposed else "no marginal cost"
        return f"its answers let the ISO pin {whose} to within {PINNED:.0%}"

    def handle(self, frame: FromIso) -> FromParticipant | None:
        try:
            if isinstance(frame, Receipt):
                (self._note if frame.stage else self._file)(frame)
                return None
            if isinstance(frame, Brief):
                if self.resignation is None:
                    self._sit(frame)
            elif isinstance(frame, Farewell):
                self.farewell = frame
                return Goodbye()
            elif self.resignation is None:
                return self._respond(frame)
        except (Exception, SystemExit) as error:
            self.resign(error)
        return self.resignation

    def resign(self, error: BaseException) -> Resign:
        self.resignation = _resignation(error)
        self._on_failure(_explained(error))
        return self.resignation

    def _sit(self, brief: Brief) -> None:
        if brief.participant != self.producer.id:
            raise BadMessage(f"the brief is for {brief.participant!r}")
        if self._portfolio is not None and brief.number <= self._portfolio.brief.number:
            return
        if (
            self._portfolio is not None
            and self._portfolio.brief.stage == FIRST_STAGE != brief.stage
        ):
            self._first = self._portfolio, self._last_said
        self._strategy = self._strategy or self.producer.build_strategy()
        self._portfolio, self._confirmed = (
            Portfolio(self.producer, self._strategy, brief, self._portfolio),
            None,
        )

    def _respond(self, frame: Turn | Call) -> FromParticipant | None:
        portfolio = self._portfolio
        if portfolio is None or frame.brief != portfolio.brief.number:
            return None
        if frame.number <= self._last_number:
            return self._last_said if frame.number == self._last_number else None
        if isinstance(frame, Turn):
            answer = portfolio.answer(frame)
            if self._keeps_records:
                self._note_exposure(portfolio, frame, answer)
            said: FromParticipant = Reply(frame.number, answer)
        else:
            gain = stated_gain(portfolio.gain(frame), frame.allowed_gain)
            said = Verdict(frame.number, gain <= frame.allowed_gain, gain)
            self._confirmed = frame if gain <= frame.allowed_gain else self._confirmed
        self._last_number, self._last_said = frame.number, said
        return said

    def _note_exposure(self, portfolio: Portfolio, turn: Turn, answer: Answer) -> None:
        parts = portfolio.positions, portfolio.parts(turn), answer.plants or (answer,)
        for position, own, whole in zip(*parts, strict=True):
            brief = position.seat.brief
            for said in position.seat.disclosed(own.quote, whole) if brief.side != "charge" else ():
                exposure = self._exposures.setdefault(brief.participant, Exposure())
                exposure.add(said.mw, said.price, brief.min_mw, brief.max_mw, said.wants)

    def _note(self, notice: Receipt) -> None:
        portfolio = self._portfolio
        if portfolio and portfolio.brief.number == notice.brief > self._last_noted:
            self._last_noted = notice.brief
            if self.resignation is None:
                portfolio.notice(notice)

    def _file(self, receipt: Receipt) -> None:
        if receipt.period < self.next_period:
            return
        portfolio, said = self._portfolio, self._last_said
        if self._first is not None and self._first[0].brief.number == receipt.brief:
            portfolio, said = self._first
        if portfolio is not None and portfolio.brief.number != receipt.brief:
            portfolio = None
        if self._keeps_records:
            self.statements.append(self._statement(portfolio, receipt, said))
        self.next_period = receipt.period + 1
        if portfolio is not None and receipt.status == "settled" and self.resignation is None:
            portfolio.learn(receipt)

    def _statement(
        self, portfolio: Portfolio | None, receipt: Receipt, said: FromParticipant | None
    ) -> Statement:
        if portfolio is None or receipt.status != "settled":
            return Statement(receipt, portfolio.brief.period_label if portfolio else "")
        statement = checked_statement(portfolio, receipt)
        if statement.objection or self._agreed_to(receipt, said):
            return statement
        return replace(statement, objection="this is not the profile that it last agreed to")

    def _agreed_to(self, receipt: Receipt, said: FromParticipant | None) -> bool:
        confirmed = self._confirmed
        if isinstance(said, Reply) and said.turn > receipt.brief:
            return same_profile(said.answer, receipt)
        if isinstance(said, Verdict) and said.call > receipt.brief:
            return said.confirms and confirmed is not None and same_profile(confirmed, receipt)
        # It has restarted since, and remembers nothing to compare with.
        return True


def _resignation(error: BaseException) -> Resign:
    if isinstance(error, NotApplicable):
        return Resign(f"cannot take part: {error}", bad_input=True)
    if isinstance(error, InputError):
        return Resign("cannot use its own cost or strategy", bad_input=True)
    if isinstance(error, BadMessage):
        return Resign(f"found a message malformed: {error}")
    return Resign(f"failed with {type(error).__name__} in its strategy or cost")


def _explained(error: BaseException) -> str:
    if isinstance(error, InputError | BadMessage):
        return str(error)
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({place.filename}, line {place.lineno})"
