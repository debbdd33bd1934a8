"""An estimate of each plant's supply curve. Its periods share one for as long as they agree."""

import sys
from collections import Counter
from collections.abc import Sequence
from statistics import median_high
from typing import NamedTuple, Self

from iso_server.history.ending import Direction, ShownPoint
from iso_server.processes.curve_estimate import CurveEstimate
from iso_server.processes.hidden_estimate import HiddenEstimate
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market


class _Key(NamedTuple):
    plant: str
    side: str
    min_mw: float
    max_mw: float


class _Shown(NamedTuple):
    said: ShownPoint | Direction
    noise: float
    soft: bool

    def add_to(self, estimate: CurveEstimate, expected: bool = False) -> bool:
        if isinstance(self.said, Direction):
            return estimate.add_direction(self.said)
        return estimate.add(self.said, self.noise, self.soft, expected)


class SupplyEstimates:
    """By position of a chooser. A plant whose cost stays the same shows a point for each period."""

    def __init__(self, market: Market, volume_mw: float, hides: bool) -> None:
        self._hides = hides
        parties, self._volume_mw = market.participants, volume_mw
        self._keys = {
            n: _Key(parties[n].id, parties[n].side, parties[n].min_mw, parties[n].max_mw)
            for n in market.choosers
        }
        counts = Counter(self._keys.values())
        shared = {key: self._fresh(key, count) for key, count in counts.items()}
        self._estimates = {n: shared[key] for n, key in self._keys.items()}
        # What each period of a shared estimate has shown, should it have to go its own way.
        self._shown: dict[int, list[_Shown]] = {
            n: [] for n, key in self._keys.items() if counts[key] > 1
        }

    def __getitem__(self, n: int) -> CurveEstimate:
        return self._estimates[n]

    def distinct(self) -> list[CurveEstimate]:
        return list(dict.fromkeys(self._estimates.values()))

    def typical_cost(self) -> float:
        """The size of a typical marginal cost, never far under the greatest. 0 if none shows."""
        sizes = [size for estimate in self.distinct() if (size := estimate.proven_size())]
        return max(median_high(sizes), max(sizes) / 100) if sizes else 0.0

    def curves(self, choosers: Sequence[int], price_scale: float) -> dict[int, Curve]:
        estimates = {n: self._estimates[n] for n in choosers}
        drawn = {own: own.curve(own.scale(price_scale)) for own in set(estimates.values())}
        return {n: drawn[estimate] for n, estimate in estimates.items()}

    def add(
        self,
        n: int,
        said: ShownPoint | Direction,
        size: float = 0.0,
        soft: bool = False,
        expected: bool = False,
    ) -> None:
        """`size` is that of the terms from which a point's price was worked out."""
        shared, shown = self._estimates[n], _Shown(said, 4 * sys.float_info.epsilon * size, soft)
        agrees = shown.add_to(shared, expected)
        if n not in self._shown:
            return
        self._shown[n].append(shown)
        if not agrees:
            for other in [k for k in self._shown if self._estimates[k] is shared]:
                self._estimates[other] = own = self._fresh(self._keys[other])
                for shown in self._shown.pop(other):
                    shown.add_to(own)

    def inherit(self, previous: Self) -> None:
        """From the same plant's last period, and one with the same range if there is any."""
        earlier: dict[tuple[str, str] | _Key, CurveEstimate] = {}
        for n, key in previous._keys.items():
            earlier[key] = earlier[key.plant, key.side] = previous._estimates[n]
        for key, fresh in {key: self._estimates[n] for n, key in self._keys.items()}.items():
            if known := earlier.get(key) or earlier.get((key.plant, key.side)):
                fresh.inherit(known)

    def _fresh(self, key: _Key, periods: int = 1) -> CurveEstimate:
        # Charging a store costs nothing, as everyone knows.
        kind = HiddenEstimate if self._hides and key.side != "charge" else CurveEstimate
        return kind(key.min_mw, key.max_mw, self._volume_mw, periods)
