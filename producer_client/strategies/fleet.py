"""Plants that meet one price, as one cost of a total that they share at least cost."""

from collections.abc import Mapping

import numpy as np

from mechanisms.model.costs import Supply
from mechanisms.model.curves import Curve
from mechanisms.sealed.bids import marginal_curve


class JointSupply:
    def __init__(self, supplies: Mapping[str, Supply]) -> None:
        self.supplies = supplies
        self.min_mw = sum(supply.min_mw for supply in supplies.values())
        self.max_mw = sum(supply.max_mw for supply in supplies.values())
        self._only = next(iter(supplies.values())) if len(supplies) == 1 else None
        if self._only is None:
            curves = [supply_curve(supply) for supply in supplies.values()]
            levels = np.unique([price for curve in curves for price in curve.price])
            self._price = np.repeat(levels, 2)
            # By plant: the least and the most that it supplies at each level, in turn.
            self._mw = np.array([[mw for p in levels for mw in _range_at(c, p)] for c in curves])
            self._total_mw = self._mw.sum(axis=0)

    def split(self, mw: float) -> dict[str, float]:
        if self._only is not None:
            return dict.fromkeys(self.supplies, min(max(mw, self.min_mw), self.max_mw))
        shares = (float(np.interp(mw, self._total_mw, row)) for row in self._mw)
        return dict(zip(self.supplies, shares, strict=True))

    def value(self, mw: float) -> float:
        return sum(self.supplies[plant].value(share) for plant, share in self.split(mw).items())

    def marginal(self, mw: float) -> float:
        if self._only is not None:
            return self._only.marginal(min(max(mw, self.min_mw), self.max_mw))
        return float(np.interp(mw, self._total_mw, self._price))

    def spread(self, offer: Curve) -> dict[str, Curve]:
        """Offers by plant that add up to this one."""
        shares = np.clip((np.array(offer.mw) - self.min_mw) / (self.max_mw - self.min_mw), 0, 1)
        return {
            plant: Curve(tuple((s.min_mw + shares * (s.max_mw - s.min_mw)).tolist()), offer.price)
            for plant, s in self.supplies.items()
        }


def supply_curve(supply: Supply) -> Curve:
    """Its marginal cost as it is marked up, with no regard to a cap."""
    true = marginal_curve(supply.cost, supply.min_mw, supply.max_mw)
    return Curve(true.mw, tuple(supply.markup * price for price in true.price))


def _range_at(curve: Curve, price: float) -> tuple[float, float]:
    flat = [mw for mw, level in zip(curve.mw, curve.price, strict=True) if level == price]
    if flat:
        return flat[0], flat[-1]
    mw = float(np.interp(price, curve.price, curve.mw))
    return mw, mw
