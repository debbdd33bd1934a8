"""A DC line: a plant at each end, which the ISO plays, linked by what is sent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from mechanisms.model.assets.declaration import public
from mechanisms.model.assets.plant import Participant


@dataclass(frozen=True, slots=True)
class DcLine:
    """A controllable line. Its limits are on the MW sent, which are negative from `to_bus`."""

    id: str
    from_bus: str = public("bus", "required", "The bus that a positive flow leaves")
    to_bus: str = public("bus", "required", "The bus that a positive flow reaches")
    min_mw: float = public("number", "−`max_mw`", "The least sent; negative MW are sent from `to`")
    max_mw: float = public("number", "required", "The most sent from `from`")
    loss_share: float = public("share", "0", "The share lost of what is sent, either way", 0.0)

    def within(self, limit_mw: float, range_mw: tuple[float, float] | None = None) -> "DcLine":
        """With a period's own range, if it has one, cut to a limit that holds either way."""
        range_mw = range_mw or (self.min_mw, self.max_mw)
        low, high = (min(max(mw, -limit_mw), limit_mw) for mw in range_mw)
        return replace(self, min_mw=low, max_mw=high)

    def ends(self, period: int) -> Iterator[tuple[Participant, Participant, float]]:
        """Its two ends, and the MW that reach `to_bus` for each MW drawn at `from_bus`.

        With losses each direction has its own two, since each loses a share of its own.
        """
        arriving, ways = 1 - self.loss_share, {"": (self.min_mw, self.max_mw, 1.0)}
        if self.loss_share:
            back_mw = arriving * min(self.min_mw, 0), arriving * min(self.max_mw, 0)
            ways = {
                ", forwards": (max(self.min_mw, 0), max(self.max_mw, 0), arriving),
                ", backwards": (*back_mw, 1 / arriving),
            }
        end = partial(Participant, self.id, kind="dc-line", period=period, public_price=0.0)
        for way, (low, high, ratio) in ways.items():
            if low or high:
                sending = end(self.from_bus, -high, -low, side=f"from{way}")
                yield sending, end(self.to_bus, ratio * low, ratio * high, side=f"to{way}"), ratio
