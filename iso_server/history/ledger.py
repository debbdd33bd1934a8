"""The part of a session's state that outlives a restart: a fold over its records."""

from collections.abc import Iterable

from iso_server.history.ending import Disclosed, Ending
from iso_server.history.records import (
    Called,
    Collected,
    Dropped,
    Ended,
    FellSilent,
    Heard,
    Opened,
    Quoted,
    Record,
    StageCleared,
)
from mechanisms.exchange import Receipt


class Ledger:
    def __init__(self, history: Iterable[Record] = (), keeps_receipts: bool = True) -> None:
        """Receipts are kept only to be sent again, to a participant that reconnects."""
        self._keeps_receipts = keeps_receipts
        self.endings: list[Ending] = []
        self.receipts: dict[str, list[Receipt]] = {}
        self.dropped: dict[str, str] = {}
        self.heard_from: set[str] = set()
        self.collected: set[str] = set()
        # By owner, the largest size that its answers have proved its marginal cost to reach.
        self.costs_shown: dict[str, float] = {}
        # Briefs, rounds and calls share one sequence of numbers.
        self.last_number = self.last_opened = 0
        # Of the horizon in play. The inner dictionaries are sets that keep their order.
        self.rounds = self.rounds_before_drop = 0
        self.disclosed: dict[tuple[str, int], dict[Disclosed, None]] = {}
        self.cleared: list[StageCleared] = []
        self.silent: dict[str, FellSilent] = {}
        for record in history:
            self.enter(record)

    @property
    def period(self) -> int:
        return len(self.endings)

    @property
    def next_number(self) -> int:
        return self.last_number + 1

    def enter(self, record: Record) -> None:
        match record:
            case Heard():
                self.heard_from.add(name := record.participant)
                if shown := record.point or record.direction or record.difference:
                    self.disclosed.setdefault((name, record.plant), {})[shown] = None
                    self.costs_shown[name] = max(self.costs_shown.get(name, 0), record.cost_shown)
            case Opened(number=number):
                self.last_number = self.last_opened = number
            case Quoted(number=number):
                self.last_number = number
                self.rounds += 1
            case Called(number=number):
                self.last_number = number
            case Dropped(name, reason):
                self.dropped[name], self.rounds_before_drop = reason, self.rounds
            case StageCleared():
                self.cleared.append(record)
                self.rounds_before_drop = self.rounds
            case FellSilent(name):
                self.silent[name] = record
            case Ended(receipts=receipts):
                self.cleared, self.silent = [], {}
                self.endings += record.endings
                self.rounds, self.rounds_before_drop, self.disclosed = 0, 0, {}
                for name, receipt in receipts.items() if self._keeps_receipts else ():
                    self.receipts.setdefault(name, []).append(receipt)
            case Collected(name):
                self.collected.add(name)
