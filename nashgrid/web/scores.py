"""How each team and the whole class did in each round, for the debrief and as CSV tables."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from nashgrid.report.toolkit.table import Column, Row, Table
from nashgrid.result import Result
from nashgrid.web.accounts import SeatAccount, accounts_of
from nashgrid.web.board import Board
from nashgrid.web.debrief import Hindsight, Welfare
from nashgrid.web.offers import Bids, pieces


class Scores:
    """Each round is known by its first period."""

    def __init__(self, board: Board, seats: Iterable[str]) -> None:
        self._board = board
        self.accounts: dict[str, list[SeatAccount]] = {seat: [] for seat in seats}
        self.profits = dict.fromkeys(self.accounts, 0.0)
        self.outcomes: dict[int, Welfare | None] = {}
        # The debrief's process fills these in, or else `failure` says why it stopped.
        self.competitive: dict[int, Welfare | None] = {}
        self.replies: dict[tuple[str, int], Hindsight] = {}
        self.failure = ""

    def add(self, first: int, results: Sequence[Result]) -> None:
        self.outcomes[first] = Welfare.of(self._board.market, results)
        for seat, account in accounts_of(first, results, [*self.accounts]).items():
            self.accounts[seat].append(account)
            self.profits[seat] += account.profit

    def add_reply(self, reply: Hindsight) -> None:
        """A search that is not exact may fall short of what the team itself did."""
        made = self.accounts[reply.seat][self._board.number(reply.period) - 1].profit
        if reply.best is not None and reply.best < made - 0.005:
            reply = replace(reply, best=made, remark="what it offered", is_exact=False)
        self.replies[reply.seat, reply.period] = reply

    @property
    def ranking(self) -> list[tuple[str, float]]:
        return sorted(self.profits.items(), key=lambda pair: -pair[1])

    @property
    def prices(self) -> list[tuple[int, float, float]]:
        """Each round's number, what loads paid and the competitive price, where both are known."""
        return [
            (self._board.number(first), outcome.paid, ideal.price)
            for first, outcome in self.outcomes.items()
            if outcome and (ideal := self.competitive.get(first))
            if outcome.paid is not None and ideal.price is not None
        ]

    def totals(self, seat: str) -> tuple[float, float, float] | None:
        """Its profit, at its cost and at its best reply, over the rounds that have all three."""
        rows = [
            (account.profit, reply.honest, reply.best)
            for account in self.accounts[seat]
            if (reply := self.replies.get((seat, account.period))) and reply.best is not None
        ]
        profit, honest, best = map(sum, zip(*rows, strict=True)) if rows else (0.0,) * 3
        return (profit, honest, best) if rows else None

    def tables(self) -> dict[str, Table]:
        teams = _columns(
            ("", "round", "team", "status"),
            ("MWh", "energy"),
            ("$/MWh", "price"),
            ("$", "payment", "cost", "profit", "honest profit", "best profit"),
            ("", "best reply", "exact"),
        )
        market = _columns(
            ("", "round"),
            ("$/MWh", "price", "competitive price", "paid by loads", "competitive paid by loads"),
            ("$", "welfare", "competitive welfare"),
        )
        return {
            "teams.csv": Table(teams, [*self._team_rows()]),
            "rounds.csv": Table(market, [*self._round_rows()]),
        }

    def _team_rows(self) -> Iterator[Row]:
        for accounts in zip(*self.accounts.values(), strict=True):
            for seat, own in zip(self.accounts, accounts, strict=True):
                reply = self.replies.get((seat, own.period)) or Hindsight(seat, own.period)
                yield (
                    *(self._board.number(own.period), seat, own.status, own.mwh, own.price),
                    *(own.payment, own.cost, own.profit, reply.honest, reply.best, reply.remark),
                    None if reply.best is None else reply.is_exact,
                )

    def _round_rows(self) -> Iterator[Row]:
        for first, outcome in self.outcomes.items():
            both = outcome, self.competitive.get(first)
            figures = (getattr(own, x, None) for x in ("price", "paid", "welfare") for own in both)
            yield (self._board.number(first), *figures)


def offers_table(board: Board, sent: Iterable[Bids]) -> Table:
    """A row for each step or slope of each bid. One output alone is a step of no width."""
    rows: list[Row] = []
    for own in sorted(sent, key=lambda own: (own.round.period, own.round.stage, own.seat)):
        for bid in own.plants:
            curve, parts = bid.curve, bid.commitment
            whose = board.number(bid.period), own.round.stage, own.seat, own.by, bid.plant, bid.side
            starts = [price for _, price in parts.start_cost] or [0.0] if parts else [None]
            others = parts.no_load if parts else None, starts[0], starts[-1]
            price = bid.prices[0] if bid.prices else None
            steps: Sequence[Row] = pieces(curve) or [(curve.mw[0], curve.mw[0], price, price)]
            rows += [(*whose, bid.period + 1, bid.interval + 1, *step, *others) for step in steps]
    columns = _columns(
        ("", "round", "stage", "team", "made by", "plant", "side", "period", "interval"),
        ("MW", "from", "to"),
        ("$/MWh", "first price", "last price"),
        ("$/h", "no-load"),
        ("$", "hot start", "cold start"),
    )
    return Table(columns, rows)


def _columns(*groups: Sequence[str]) -> list[Column]:
    """Each group is a unit, and then the names that have it."""
    return [Column(name, unit) for unit, *names in groups for name in names]
