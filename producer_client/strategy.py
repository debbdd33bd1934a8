"""The interface that a strategy implements. The base class is the honest strategy."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from mechanisms.arrays import scalar
from mechanisms.exchange import Answer, Call, Link, Receipt, Turn, is_on, start_price
from mechanisms.interface import Seat
from mechanisms.model.costs import Cost, Supply


@dataclass(frozen=True)
class Position:
    """All that an owner knows of one plant in one period: its true supply, and its seat."""

    supply: Supply
    seat: Seat
    # Empty for a lone plant, which so holds no reference to itself for the collector to find.
    bundle: Sequence["Position"] = field(default=(), repr=False, compare=False)
    # The limits that tie them together. A link's `plants` are places in `portfolio`.
    links: Sequence[Link] = field(default=(), repr=False, compare=False)

    @property
    def portfolio(self) -> Sequence["Position"]:
        """The positions of all the owner's plants in the horizon, this one included."""
        return self.bundle or (self,)

    @property
    def plant(self) -> str:
        """The plant's id."""
        return self.seat.brief.participant

    def true_cost(self, receipt: Receipt) -> float:
        """The $/h that a settled receipt cost it: nothing while off, and a start in its period."""
        supply, view = self.supply, receipt.view
        if "final_on" in view:  # A later stage has decided again who runs.
            view = {name: view[key] for name in ("on", "off_h") if (key := f"final_{name}") in view}
        if not is_on(view):
            return 0.0
        steps = supply.start_cost or ()
        start = start_price(steps, scalar(view, "off_h")) if "off_h" in view else 0.0
        # Real time may have given it another range.
        is_final = receipt.scheduled_mw is not None
        mw = receipt.mw if is_final else min(max(receipt.mw, supply.min_mw), supply.max_mw)
        return supply.value(mw) + start / self.seat.brief.hours


class Strategy:
    """Override any of these. One instance lives through all the periods of a session.

    Each method is called once for each of the owner's plants in each period of a horizon.
    """

    # Set this to bring a cost object in place of the one in the scenario or cost file.
    cost: Cost | None = None

    def pose(self, position: Position) -> Supply:
        """The supply to act on throughout this period. Called once for each brief."""
        return position.supply

    def answer(self, position: Position, posed: Supply, turn: Turn) -> Answer:
        """The answer to a quote, or in a sealed-bid market the bid."""
        return position.seat.answer(posed, turn.quote)

    def cost_difference(
        self, position: Position, posed: Supply, real_mw: float, other_mw: float
    ) -> float:
        """Under negotiated vcg: the $/h more that `other_mw` would cost than `real_mw`."""
        return posed.value(other_mw) - posed.value(real_mw)

    def gain(self, position: Position, posed: Supply, call: Call) -> float:
        """A bound in $/h on the gain from another message. A small enough one confirms the call."""
        return position.seat.gain_bound(posed, call)

    def notice(self, position: Position, notice: Receipt) -> None:
        """Take note of its own `mw` and `price` in one of several stages, before the next."""

    def learn(self, position: Position, receipt: Receipt) -> None:
        """Take note of this participant's own result, at the end of each period."""
