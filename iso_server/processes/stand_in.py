"""What the `local` process keeps of one participant's answers, to go on when it is late."""

from collections import deque

from iso_server.history.ending import Point
from iso_server.processes.curve_estimate import CurveEstimate
from mechanisms.consensus import BestOutput
from mechanisms.model.curves import Curve
from mechanisms.model.market import Participant

_RECENT_POINTS = 12
_ROUND_OFF = 1e-13


class StandIn:
    """Draws no curve until one is needed, so prompt answers cost nothing."""

    def __init__(self, party: Participant) -> None:
        self._party = party
        self._points = deque[Point](maxlen=_RECENT_POINTS)
        self._estimate = CurveEstimate(party.min_mw, party.max_mw)
        # The latest marginal cost shown inside the range.
        self.marginal: float | None = None

    def add(self, point: Point) -> None:
        self._points.append(point)
        if self._party.min_mw < point.mw < self._party.max_mw:
            self.marginal = point.price

    def supply(self, price_scale: float) -> BestOutput:
        if self._party.is_fixed:
            return lambda price, anchor_mw, stiffness: self._party.max_mw
        if (price := self._party.public_price) is not None:
            return Curve((self._party.min_mw, self._party.max_mw), (price, price)).best_mw
        while self._points:
            point = self._points.popleft()
            self._estimate.add(point, _ROUND_OFF * max(abs(point.price), price_scale))
        return self._estimate.curve(price_scale).best_mw
