"""Whether what has been seen of a supply curve gives its marginal cost away."""

from typing import NamedTuple

# A marginal cost that is known to within this share of itself is exposed.
PINNED = 0.02


class Shown(NamedTuple):
    """At `price` a plant chose `mw`, or else more (1) or less (-1) and no end of its range."""

    mw: float
    price: float
    wants: int = 0


class Exposure:
    """One point inside the range is a marginal cost. Other answers only bracket it.

    Marginal cost never falls, so a floor holds at all outputs above its own, and a ceiling at all
    below. Bounds that contradict a newer one were for another cost, and are dropped.
    """

    def __init__(self, pinned: float = PINNED) -> None:
        self.is_exposed, self._pinned = False, pinned
        # (MW, $/MWh), by side. A ceiling is kept negated, which makes it a floor.
        self._bounds: dict[int, list[tuple[float, float]]] = {1: [], -1: []}

    def add(self, mw: float, price: float, min_mw: float, max_mw: float, wants: int = 0) -> None:
        """Take the fields of a `Shown`, with the range that the plant had then."""
        if wants:
            self._bound(-wants, mw, price)
            self._bound(wants, max_mw if wants > 0 else min_mw, price)
        elif mw <= min_mw:
            self._bound(1, min_mw, price)
        elif mw >= max_mw:
            self._bound(-1, max_mw, price)
        else:
            self.is_exposed = True

    def _bound(self, side: int, mw: float, price: float) -> None:
        mw, price, own, opposite = side * mw, side * price, self._bounds[side], self._bounds[-side]
        if self.is_exposed:
            return
        for at, level in own:
            if at <= mw and level >= price:
                return
        own[:] = [*((at, level) for at, level in own if at < mw or level > price), (mw, price)]
        self.is_exposed = any(
            mw <= -at and abs(price + level) <= self._pinned * max(abs(price), abs(level))
            for at, level in opposite
        )
        opposite[:] = [(at, level) for at, level in opposite if mw > -at or price <= -level]
