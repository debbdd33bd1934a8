"""Supply curves that the ISO may hold: offered in a bid, or inferred from answers."""

from itertools import pairwise

from msgspec import Struct


class Curve(Struct, frozen=True):
    """Marginal price against output, as corners joined by straight lines.

    Neither coordinate ever falls. A repeated `mw` is a step, and a repeated price a flat block.
    The first and last `mw` are the ends of the range, so one corner alone is a fixed output.
    """

    mw: tuple[float, ...]
    price: tuple[float, ...]

    def area(self, up_to_mw: float) -> float:
        """The $/h under the curve from its first corner."""
        total = 0.0
        for (mw0, price0), (mw1, price1) in pairwise(zip(self.mw, self.price, strict=True)):
            width = min(mw1, up_to_mw) - mw0
            if width > 0:
                total += width * (price0 + (price1 - price0) * width / (mw1 - mw0) / 2)
        return total

    def best_mw(self, price: float, anchor_mw: float, stiffness: float) -> float:
        """Where the curve meets the falling line `price − stiffness·(e − anchor_mw)`."""
        above = [
            p - price + stiffness * (mw - anchor_mw)
            for mw, p in zip(self.mw, self.price, strict=True)
        ]
        if above[0] >= 0:
            return self.mw[0]
        for k in range(1, len(above)):
            if above[k] >= 0:
                share = above[k - 1] / (above[k - 1] - above[k])
                return self.mw[k - 1] + share * (self.mw[k] - self.mw[k - 1])
        return self.mw[-1]
