"""A plant's lie, as plain data that a shipped strategy can replay."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from mechanisms.model.costs import Supply
from producer_client.producer import Recipe
from producer_client.strategies.offer import offered

Kind: TypeAlias = Literal[
    "markup",
    "withholding",
    "claim",
    "offer",
    "output",
    "schedule",
    "no-load",
    "start",
    "make-whole",
]

HONEST = Recipe("honest")
_OPTION = {
    "markup": "factor",
    "withholding": "fraction",
    "claim": "price",
    "offer": "price",
    "output": "fixed_mw",
    "no-load": "no_load",
    "start": "start_cost",
    "make-whole": "no_load",
}


@dataclass(frozen=True)
class Move:
    """One plant's lie.

    `value` is a markup's factor, the share withheld, a flat price in $/MWh, or an output in MW.

    An offer is a claim that stops at `mw`. A schedule has no value, but a move for each of the
    `periods` studied, which is None where the plant is honest. A move with a `stage` is made in
    that one alone, and `beside` it may stand a move for another.

    If the ISO decides who runs, a no-load offer's value is in $/h and a start offer's in $.
    "make-whole" is a no-load offer beside energy offered for nothing.
    """

    strategy: Kind
    value: float
    mw: float | None = None
    periods: tuple["Move | None", ...] = ()
    stage: str | None = None
    beside: "Move | None" = None

    def at(self, period: int) -> "Move | None":
        return self.periods[period] if self.periods else self

    @property
    def options(self) -> dict[str, Any]:
        """For the `offer` strategy, which can make every move."""
        if self.periods:
            return {"periods": [move.options if move else {} for move in self.periods]}
        if self.strategy == "make-whole":
            return {"no_load": self.value, "price": 0.0}
        if self.stage:
            others = self.beside.options["stages"] if self.beside else {}
            return {"stages": {self.stage: self._throughout.options} | others}
        return {_OPTION[self.strategy]: self.value} | ({} if self.mw is None else {"mw": self.mw})

    @property
    def _throughout(self) -> "Move":
        return replace(self, stage=None, beside=None)

    @property
    def recipe(self) -> Recipe:
        is_shipped = self.strategy in ("markup", "withholding", "claim") and not self.stage
        return Recipe(self.strategy if is_shipped else "offer", options=self.options)

    def posed(self, true: Supply) -> Supply:
        return offered(true, **self._throughout.options)

    def price(self, true_price: float) -> float:
        """What it asks for a MWh that truly costs this."""
        if self.strategy in ("claim", "offer"):
            return self.value
        if self.strategy == "make-whole":
            return 0.0
        return true_price * (self.value if self.strategy == "markup" else 1.0)

    def __str__(self) -> str:
        if self.stage:
            return f"{self._throughout} in {self.stage}" + f" and {self.beside}" * bool(self.beside)
        if self.periods:
            lies = [f"{move} in period {t}" for t, move in enumerate(self.periods, 1) if move]
            return (
                " and ".join(lies) if len(lies) < 3 else f"bids that differ in {len(lies)} periods"
            )
        return {
            "markup": f"markup ×{self.value:.4g}",
            "withholding": f"withholding {100 * self.value:.3g}%",
            "claim": f"claim {self.value:.7g} $/MWh",
            "offer": f"offer {self.mw or 0:.5g} MW at {self.value:.7g} $/MWh",
            "output": f"output {self.value:.5g} MW",
            "no-load": f"no-load offer {self.value:.7g} $/h",
            "start": f"start offer {self.value:.7g} $",
            "make-whole": f"free energy and a no-load offer of {self.value:.7g} $/h",
        }[self.strategy]


# By plant. One that is left out is honest.
Moves: TypeAlias = Mapping[str, Move]


def in_period(moves: Moves, period: int) -> dict[str, Move]:
    return {plant: own for plant, move in moves.items() if (own := move.at(period))}


def scheduled(by_period: Sequence[Moves]) -> dict[str, Move]:
    """Each period's moves as one. A plant that keeps to one lie needs no schedule."""
    moves = {}
    for plant in dict.fromkeys(plant for each in by_period for plant in each):
        own = tuple(each.get(plant) for each in by_period)
        moves[plant] = own[0] if own[0] and len({*own}) == 1 else Move("schedule", 0.0, periods=own)
    return moves


def spoken_moves(moves: Moves) -> str:
    return ", ".join(f"{plant} {move}" for plant, move in moves.items()) or "all honest"
