"""The ISO's state machine: events and the time in, effects out. Every transition is here.

    forming → gathering → negotiating ⇄ confirming → settled
                               └────────────┴──────→ infeasible | not_converged | aborted

Each horizon, which is one period unless the agenda joins several, runs through this once.
A design of several stages goes back to forming for each, and ends when the last has cleared.
Dropping a participant goes back to forming, and an abort ends the whole session. Invariants:

1. A settlement is the outcome function on one numbered profile. Unless bids are sealed, every
   chooser confirmed that number, and no message changed after it was called.
2. A horizon ends once, in one record, and only a settled ending carries money or energy.
3. The record of a thing is emitted before any frame that reveals it.
4. No number is used twice, across restarts too, so a late or repeated frame cannot mislead.
5. Every wait has a deadline, which reconnecting does not move.
6. A participant is sent a new turn only when it has answered its last, and then the newest.
7. `receive` is cheap. Whatever solves anything happens in `advance`.
8. Nothing is called unless it is physical and certified as far as that needs no private cost.
9. Nobody is refused or dropped but for what it said, or failed to say, itself.
10. Once a horizon's first stage has cleared, nobody is dropped and nothing aborts until it ends.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from iso_server.events import Effect, Event, Gone, Joined, Left, Phase, Progress, Received, Send
from iso_server.history.ending import Ending, ShownPoint
from iso_server.history.ledger import Ledger
from iso_server.history.records import (
    Called,
    Collected,
    Dropped,
    Ended,
    FellSilent,
    Judged,
    Opened,
    Quoted,
    Record,
    StageCleared,
)
from iso_server.market.horizons import horizon_periods, market_of
from iso_server.market.order_book import OrderBook, Uncertified
from iso_server.market.settlement import period_endings
from iso_server.market.stages import Stages
from iso_server.processes import process_name
from iso_server.processes.base import AtRest, Round
from iso_server.settings import MAX_DECLINES, MAX_REPLACEMENTS, Agenda
from mechanisms.errors import BadMessage, Infeasible, InputError, NoEquilibrium, Spoiled, some
from mechanisms.exchange import (
    FIRST_STAGE,
    REVISION,
    Farewell,
    FromIso,
    Goodbye,
    Receipt,
    Reply,
    Resign,
    Status,
    Verdict,
)
from mechanisms.interface import Outcome

NOW, NEVER = -math.inf, math.inf


class Session:
    def __init__(
        self, agenda: Agenda, history: Iterable[Record] = (), can_rejoin: bool = True
    ) -> None:
        """`history` is every record that an earlier run of the same agenda made durable."""
        self._agenda, self._settings = agenda, agenda.settings
        self._process_name = process_name(agenda.market.mechanism, agenda.settings)
        self.ledger = Ledger(history, keeps_receipts=can_rejoin)
        self.phase: Phase = "finished" if self._is_over() else "forming"
        self._stages = Stages(agenda, self.ledger)
        self._book: OrderBook | None = None
        self._effects: list[Effect] = []
        self._connected: set[str] = set()
        self._seen: set[str] = set()
        # What each one's client understands of the protocol.
        self._revisions: dict[str, int] = {}
        # Joined, but owed receipts from this period on, which `advance` has yet to send.
        self._behind: dict[str, int] = {}
        self._past_book: OrderBook | None = None
        # Those that have connected since they were last briefed, and may have lost all they knew.
        self._rejoined: set[str] = set()
        self._gone: dict[str, str] = {}
        # Why each was not heard, since it last was. A frame that is refused is no silence.
        self._troubles: dict[str, str] = {}
        # Who owes something and by when, earliest first.
        self._awaited: dict[str, float] = {}
        self._step_at = NOW
        self._called: Called | None = None
        self._gains: dict[str, float] = {}
        self._declines, self._replacements = Counter[str](), Counter[str]()
        self._uncertified = 0

    @property
    def wake_at(self) -> float:
        """When `advance` next has something to do, if no event comes first."""
        if self._behind:
            return NOW
        if self.phase == "finished":
            return NEVER
        return min(self._step_at, next(iter(self._awaited.values()), NEVER))

    @property
    def stage(self) -> str:
        """The name of the stage in play."""
        clearing = self._stages.due if self.ledger.cleared else None
        return clearing.stage.name if clearing else FIRST_STAGE

    def progress(self) -> Progress:
        trace = self._book.process.trace if self._book else []
        ledger = self.ledger
        residuals = trace[-1] if trace else None
        return Progress(ledger.period, self.phase, ledger.rounds, tuple(self._awaited), residuals)

    def uncollected(self) -> set[str]:
        """Those who took part and have not said that they hold all their receipts."""
        ledger = self.ledger
        return (self._seen | ledger.heard_from) - ledger.collected - {*ledger.dropped, *self._gone}

    def receive(self, event: Event, now: float) -> list[Effect]:
        match event:
            case Received(name, Reply() as reply):
                self._hear(name, reply, now)
            case Received(name, Verdict() as verdict):
                self._judge(name, verdict)
            case Received(name, Resign(reason, bad_input)):
                self._exclude({name: reason}, bad_input)
            case Received(name, Goodbye()):
                if self.phase == "finished" and name not in self.ledger.collected:
                    self._record(Collected(name))
            case Joined(name, next_period, revision):
                self._revisions[name] = revision
                self._connected.discard(name)
                if any(r.period >= next_period for r in self.ledger.receipts.get(name, [])[-1:]):
                    self._behind[name] = next_period
                else:
                    self._join(name)
            case Left(name, trouble):
                self._troubles[name] = trouble or self._troubles.get(name, "")
                self._connected.discard(name)
                self._behind.pop(name, None)
            case Gone(name, reason):
                self._exclude({name: reason})
        return self._drain()

    def advance(self, now: float) -> list[Effect]:
        """Do the one thing that is due. Call again while `wake_at` is not after `now`."""
        if self.wake_at > now:
            return []
        try:
            if self._behind:
                self._catch_up(*self._behind.popitem())
            elif overdue := [name for name, deadline in self._awaited.items() if deadline <= now]:
                self._exclude({name: self._missed(name) for name in overdue})
            elif self.phase == "forming":
                self._form(now)
            elif self.phase == "confirming":
                self._settle()
            else:
                self._step(now)
        except Spoiled as error:
            self._refuse_spoilers(error)
        except Infeasible as error:
            self._fail("infeasible", str(error), shortfall_mw=error.by_period)
        except NoEquilibrium as error:
            why = self._book.diagnosis() if self._book else ""
            if self._book and (stallers := self._book.stallers()):
                self._exclude(stallers)
            else:
                self._fail("not_converged", f"{error}{why}", advice_mw=error.by_period)
        except InputError as error:
            without = f"without {some(list(self.ledger.dropped))}, " if self.ledger.dropped else ""
            if self.ledger.cleared or (self.ledger.period and not without):
                # The mechanism suited earlier periods, so it may suit later ones.
                self._fail("infeasible", str(error))
            else:
                self._end("aborted", f"{without}{error}", bad_input=not without)
        return self._drain()

    def _refuse_spoilers(self, error: Spoiled) -> None:
        """The stage is run again without their bids. In a later one, their first bids stand in."""
        if not self.ledger.cleared:
            return self._exclude(error.reasons, bad_input=True)
        silent = self.ledger.silent
        if all(name in silent and silent[name].whole_range for name in error.reasons):
            return self._fail("infeasible", str(error))
        for name, why in error.reasons.items():
            self._record(FellSilent(name, why, whole_range=True))
        self._enter("forming", {})

    def _fail(self, status: Status, reason: str, **by_period: Sequence[Any]) -> None:
        """End the horizon with no money. A later stage is named, and so is its interval."""
        if self.ledger.cleared and (clearing := self._stages.due):
            stage, t, interval = clearing
            where = f"in {stage.name}"
            if interval is not None:
                label = self._agenda.periods[period := self.ledger.period + t].label
                where += f", interval {interval + 1} of period {label or period + 1}"
            reason = f"{where}: {reason}"
            by_period = {name: [*[{}] * t, *values] for name, values in by_period.items()}
        self._end(status, reason, by_period=by_period)

    def _form(self, now: float) -> None:
        ledger, stages, self._book = self.ledger, self._stages, None
        if (clearing := stages.due) is None:
            assert stages.first is not None
            return self._pay(stages.first, ledger.cleared[0].outcome)
        previous = stages.newest(clearing.stage.name)
        self._record(Opened(ledger.next_number, ledger.period, REVISION))
        self._book = book = stages.open(ledger.last_number)
        if previous is not None:
            book.process.inherit(previous.process)
        else:
            for (name, plant), points in ledger.disclosed.items():
                for point in points if name in book.seats else ():
                    if isinstance(point, ShownPoint):
                        book.process.recall(book.seats[name][plant], point)
        self._declines.clear()
        self._uncertified = 0
        unseen = (
            name for name in book.seats if name not in self._seen and name not in book.stood_in
        )
        self._enter("gathering", dict.fromkeys(unseen, now + self._settings.join_timeout_s))
        for name in book.seats:
            if name in self._connected:
                self._brief(book, name)
        self._exclude({name: why for name, why in self._gone.items() if name in book.seats})

    def _brief(self, book: OrderBook, name: str) -> None:
        if why := self._unmet_need(name) or book.unmet_need(name, self._revisions[name]):
            self._gone[name] = why
        else:
            self._remind(name)
            self._send(name, book.brief(name))

    def _unmet_need(self, name: str) -> str:
        if self._revisions[name] < 2 and len(self._agenda.design.stages) > 1:
            return "needs a newer client, since this market clears in stages"
        return ""

    def _remind(self, name: str) -> None:
        """Send the first stage's brief and notice again, since the receipt will answer those."""
        if name in self._rejoined:
            self._rejoined.remove(name)
            first = self._stages.first if self.ledger.cleared else None
            if first is not None and name in first.seats and not self._unmet_need(name):
                self._send(name, first.brief(name))
                self._send(name, self.ledger.cleared[0].receipts[name])

    def _catch_up(self, name: str, next_period: int) -> None:
        """Send the missed receipts, the last with the brief that it takes to recompute it."""
        self._connected.add(name)
        *earlier, last = (r for r in self.ledger.receipts[name] if r.period >= next_period)
        for receipt in earlier:
            self._send(name, receipt)
        if last.status == "settled":
            book = self._past_book
            if book is None or book.number != last.brief:
                dropped = self.ledger.endings[last.period].dropped
                first = last.period - last.period % self._agenda.horizon
                book = self._past_book = OrderBook(
                    self._agenda, first, dropped, last.brief, self.ledger.endings
                )
            if name in book.seats:
                self._send(name, book.brief(name))
        self._send(name, last)
        self._join(name)

    def _join(self, name: str) -> None:
        """Send again whatever the participant needs in order to go on."""
        self._connected.add(name)
        self._seen.add(name)
        self._rejoined.add(name)
        book = self._seated(name)
        if name in self.ledger.dropped or self.phase == "finished":
            self._bid_farewell(name)
        elif book is not None:
            self._brief(book, name)
            if name in self._gone:
                self._exclude({name: self._gone[name]})
            elif self.phase == "gathering":
                self._stop_awaiting(name)
            elif name in self._awaited:
                self._send(name, book.call(name, self._called) if self._called else book.turn(name))
        elif self._revisions[name] < 2 and self._book and (why := self._unmet_need(name)):
            # It may have no seat until real time, and should not wait until then to be told.
            self._gone[name] = why
            self._send(name, Farewell(why))

    def _step(self, now: float) -> None:
        """Let the process quote again, wait, or declare the profile at rest."""
        book, ledger = self._book, self.ledger
        assert book is not None
        self.phase, self._step_at = "negotiating", NEVER
        step = book.process.step(
            book.profile, {n for name in self._awaited for n in book.seats[name]}
        )
        deadline = now + self._settings.answer_timeout_s
        if isinstance(step, Round):
            limit = self._settings.max_rounds or book.process.default_max_rounds
            if ledger.rounds - ledger.rounds_before_drop >= limit:
                # With other horizons to trade in, a holdout could keep just those that pay it.
                has_others = len(self._agenda.periods) > self._agenda.horizon
                is_policed = has_others or self._settings.on_absence == "continue"
                if is_policed and (holdouts := book.obstinate()):
                    return self._exclude(dict.fromkeys(holdouts, "would not send a quoted message"))
                raise NoEquilibrium(f"no equilibrium after {limit} rounds")
            self._record(Quoted(ledger.next_number))
            book.start_round(ledger.last_number, step)
            self._replacements.clear()
            for name in book.seats:
                if name not in self._awaited and name not in book.stood_in:
                    self._ask(book, name, deadline)
            self._step_at = NEVER if self._awaited else NOW
        elif isinstance(step, AtRest):
            assert not self._awaited
            try:
                called = book.fix_profile(ledger.next_number, step)
            except Uncertified as error:
                return self._withhold_call(book, error)
            self._record(called)
            judges = book.seats if book.process.confirms else {}
            self._enter("confirming", dict.fromkeys(judges, deadline))
            self._called, self._gains = called, {}
            for name in judges:
                self._send(name, book.call(name, called))
        else:
            assert self._awaited

    def _withhold_call(self, book: OrderBook, error: Uncertified) -> None:
        self._uncertified += 1
        if self._uncertified >= MAX_DECLINES:
            raise NoEquilibrium(f"the profile cannot be certified: {error}")
        book.process.declined()
        self._step_at = NOW

    def _ask(self, book: OrderBook, name: str, deadline: float) -> None:
        self._awaited[name] = deadline
        self._send(name, book.ask(name))

    def _hear(self, name: str, reply: Reply, now: float) -> None:
        book = self._seated(name)
        if book is None or name not in book.asked or reply.turn != book.asked[name].number:
            return
        if name in book.answered and book.answered[name].number == reply.turn:
            if book.repeats(name, reply.answer):
                return
            self._replacements[name] += 1
            if self._replacements[name] > MAX_REPLACEMENTS:
                why = f"replaced its message more than {MAX_REPLACEMENTS} times in one round"
                return self._exclude({name: why})
        try:
            heard = book.take(name, reply.answer)
        except BadMessage as error:
            # A refused sealed bid comes from the user's own cost or options.
            return self._exclude({name: f"was refused: {error}"}, not book.process.confirms)
        for record in heard:
            self._record(record)
        if self.phase == "confirming":
            return self._void_call(book, name, is_at_fault=True)
        self._step_at = now + self._settings.requote_s
        self._stop_awaiting(name)
        if reply.turn != book.round_number:
            self._step_at = now + self._settings.requote_s
            self._ask(book, name, now + self._settings.answer_timeout_s)

    def _judge(self, name: str, verdict: Verdict) -> None:
        book, called = self._seated(name), self._called
        if not book or not called or verdict.call != called.number or name not in self._awaited:
            return
        confirms = verdict.confirms and 0 <= verdict.gain <= book.allowed_gains[name]
        self._record(Judged(called.number, name, confirms, verdict.gain))
        if confirms:
            self._gains[name] = verdict.gain
            return self._stop_awaiting(name)
        self._void_call(book, name, book.note_decline(name))

    def _void_call(self, book: OrderBook, name: str, is_at_fault: bool) -> None:
        book.process.declined()
        self._enter("negotiating", {})
        self._declines[name] += 1
        if self._declines[name] < MAX_DECLINES:
            return
        if is_at_fault:
            return self._exclude({name: f"declined {MAX_DECLINES} calls to confirm"})
        if stallers := book.stallers():
            return self._exclude(stallers)
        # Another's claims can drive prices so high that an honest bound drowns in round-off.
        self._end("not_converged", "round-off at these prices exceeds the tolerance; raise it")

    def _settle(self) -> None:
        book, called = self._book, self._called
        assert book is not None and called is not None and not self._awaited
        outcome, gains = book.outcome(called), None
        if book.process.confirms:
            gains = {name: (self._gains[name], book.allowed_gains[name]) for name in book.seats}
        if len(self._agenda.design.stages) == 1:
            return self._pay(book, outcome, gains)
        notices = book.notices_for(book.profile, outcome)
        self._record(StageCleared(book.number, outcome, notices))
        for name, notice in notices.items():
            if not (name in self._gone and self._revisions.get(name, REVISION) < 2):
                self._send(name, notice)
        self._enter("forming", {})

    def _pay(
        self,
        book: OrderBook,
        outcome: Outcome,
        gains: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        """End the horizon whose first stage had this book and this outcome."""
        for name in sorted(self._rejoined & self._connected):
            self._remind(name)
        self._end("settled", "", book.receipts(outcome), outcome=outcome, gains=gains)

    def _exclude(self, reasons: Mapping[str, str], bad_input: bool = False) -> None:
        """Apply the scenario's policy to participants that cannot go on."""
        self._gone.update(reasons)
        # Anyone who has no seat now is dealt with when a period gives it one.
        seated = {name: why for name, why in reasons.items() if self._seated(name)}
        if not seated:
            return
        if self.ledger.cleared:
            return self._stand_in(seated)
        if self._settings.on_absence == "abort":
            causes = {why: [n for n in seated if seated[n] == why] for why in seated.values()}
            reason = "; ".join(f"{some(names, most=20)} {why}" for why, names in causes.items())
            return self._end("aborted", reason, bad_input=bad_input)
        for name, why in seated.items():
            self._record(Dropped(name, why))
            self._bid_farewell(name)
        self._enter("forming", {})

    def _stand_in(self, reasons: Mapping[str, str]) -> None:
        """Leaving must not free anyone of a position, so the policy waits for the next horizon."""
        assert self._book is not None
        for name, why in reasons.items():
            if name not in self._book.stood_in:
                self._record(FellSilent(name, why))
                self._book.stand_in(name)
                self._stop_awaiting(name)

    def _end(
        self,
        status: Status,
        reason: str,
        receipts: Mapping[str, Receipt] | None = None,
        by_period: Mapping[str, Sequence[Any]] | None = None,
        **details: Any,
    ) -> None:
        ledger = self.ledger
        book = self._stages.first if ledger.cleared else self._book
        whole = dict(
            period=ledger.period,
            status=status,
            process=self._process_name,
            rounds=ledger.rounds,
            reason=reason,
            dropped=dict(ledger.dropped),
            trace=tuple(book.process.trace) if book else (),
            notes=book.rules.notes + book.process.notes if book else (),
            **details,
        )
        endings: Sequence[Ending] = period_endings(
            self._agenda, ledger, book, whole, **(by_period or {})
        )
        if book is not None and receipts is not None:
            endings, receipts = self._stages.settled(book, endings, receipts)
        first, *later = endings
        if receipts is None:
            # The reason names buses and parties outside a scope, so only the status goes out.
            periods = horizon_periods(self._agenda, first.period)
            markets = (market_of(self._agenda, period, ledger.dropped) for period in periods)
            receipts = {
                name: Receipt(
                    ledger.last_opened, endings[-1].period, status, self._gone.get(name, "")
                )
                for market in markets
                for name in market.players
            }
        self._record(Ended(first, receipts, tuple(later)))
        for name, receipt in receipts.items():
            self._send(name, receipt)
        self._enter("finished" if self._is_over() else "forming", {})
        if self.phase == "finished":
            for name in sorted(self._connected - ledger.dropped.keys()):
                self._bid_farewell(name)

    def _bid_farewell(self, name: str) -> None:
        self._send(name, Farewell(self.ledger.dropped.get(name, "")))

    def _enter(self, phase: Phase, awaited: dict[str, float]) -> None:
        self.phase, self._awaited, self._called = phase, awaited, None
        self._step_at = NEVER if awaited else NOW

    def _stop_awaiting(self, name: str) -> None:
        self._awaited.pop(name, None)
        self._troubles.pop(name, None)
        if not self._awaited:
            self._step_at = NOW

    def _seated(self, name: str) -> OrderBook | None:
        """The book, if it is open and this participant has a seat on it."""
        is_open = self.phase not in ("forming", "finished")
        return self._book if is_open and self._book and name in self._book.seats else None

    def _missed(self, name: str) -> str:
        if self.phase == "gathering":
            return f"did not join within {self._settings.join_timeout_s:g} s"
        owed = "confirm" if self.phase == "confirming" else "answer"
        within = f"within {self._settings.answer_timeout_s:g} s"
        if trouble := self._troubles.get(name):
            return f"{trouble}, and sent no other {within}"
        return f"did not {owed} {within}"

    def _is_over(self) -> bool:
        endings = self.ledger.endings
        aborted = bool(endings) and endings[-1].status == "aborted"
        return aborted or len(endings) == len(self._agenda.periods)

    def _record(self, record: Record) -> None:
        self.ledger.enter(record)
        self._effects.append(record)

    def _send(self, name: str, frame: FromIso) -> None:
        if name in self._connected:
            self._effects.append(Send(name, frame))

    def _drain(self) -> list[Effect]:
        effects, self._effects = self._effects, []
        return effects
