"""Under `disclosure = "least"`: what to ask of those whose cost is still hidden.

They get quotes so soft that a linear cost answers with an end of its range, and a curved one with a
direction. Only a plant that the dispatch keeps inside its range is ever asked for more.
"""

import math
from collections import Counter
from collections.abc import Mapping, Set
from dataclasses import replace

from iso_server.processes.hidden_estimate import HiddenEstimate
from iso_server.processes.supply_estimates import SupplyEstimates
from mechanisms.exchange import Quote

_SOFTEST = 1e-6
# A probe at a round price would meet a round cost exactly, and so show it.
_OFF_ROUND = math.pi / 3
_PROBE_STEP, _LOWEST_PROBE = 10.0, 0.1
# A price is narrow once its moves, for so many rounds running, are under this share of it, or are
# small beside the move that would send the plant to a bound.
_STEADY, _STEADY_ROUNDS = 0.01, 2
# A plant gets firm quotes after so many rounds inside its range, and all do after so many in all.
_PATIENCE, _MOST_ROUNDS = 14, 32
# How much of a low round limit is left for firm quotes.
_FIRM_ROUNDS = 16


class LeastDisclosure:
    def __init__(self, estimates: SupplyEstimates, max_rounds: int) -> None:
        self._estimates = estimates
        self._rounds_left = min(_MOST_ROUNDS, max(max_rounds - _FIRM_ROUNDS, max_rounds // 4))
        self._last_price: dict[int, float] = {}
        self._steady_rounds, self._rounds_undecided = Counter[int](), Counter[HiddenEstimate]()
        # Those whose newest quote is not the plan's, so that accepting it settles nothing.
        self.questioned: set[int] = set()

    def next_probe(self, price: float, is_too_low: bool) -> float | None:
        """Probes move in short steps either way, since each leaves a bracket to be halved."""
        self._rounds_left -= 1
        if self._rounds_left <= 0:
            return None
        if is_too_low:
            return price * _PROBE_STEP
        is_too_high = all(estimate.is_flat_out for estimate in self._estimates.distinct())
        return price / _PROBE_STEP if is_too_high and price > _LOWEST_PROBE else None

    def probes(self, firm: Mapping[int, Quote]) -> dict[int, Quote]:
        return {n: _soft(replace(q, price=q.price * _OFF_ROUND)) for n, q in firm.items()}

    def quotes(
        self, firm: Mapping[int, Quote], price_scale: float, late: Set[int]
    ) -> dict[int, Quote]:
        """In place of the quotes that `disclosure = "any"` would give for a plan."""
        self._rounds_left -= 1
        self.questioned, undecided, quotes = set(), set[HiddenEstimate](), dict(firm)
        # A cost or a price of zero is measured against the market's.
        market_size = max(price_scale, self._estimates.typical_cost())
        for n, quote in firm.items():
            estimate = self._estimates[n]
            if not isinstance(estimate, HiddenEstimate) or not estimate.is_hidden:
                continue
            size = max(abs(quote.price), estimate.scale(market_size, quote.price) / 10)
            last_price, self._last_price[n] = self._last_price.get(n, math.inf), quote.price
            is_steady = abs(quote.price - last_price) <= max(
                _STEADY * size, estimate.margin(quote.price) / 3
            )
            steady_rounds = self._steady_rounds[n] = (self._steady_rounds[n] + 1) * is_steady
            if not estimate.min_mw + quote.slack_mw < quote.mw < estimate.max_mw - quote.slack_mw:
                # One whose slope ends at the very price would be halved for ever.
                is_stuck = estimate.is_sloped and steady_rounds >= 2 * _STEADY_ROUNDS
                quotes[n] = quote if is_stuck or self._rounds_left <= 0 else _soft(quote)
                continue
            undecided.update(() if n in late else (estimate,))
            is_overdue = self._rounds_left <= 0 or estimate.rounds_undecided >= _PATIENCE
            if is_overdue or estimate.is_narrow(size):
                quotes[n] = _revealing(quote, estimate)
                self.questioned.add(n)
            elif estimate.is_sloped:
                quotes[n] = replace(_soft(quote), direction_only=steady_rounds < _STEADY_ROUNDS)
            else:
                quotes[n] = _question(quote, estimate, estimate.scale(price_scale))
                self.questioned.add(n)
        # Parallel markets share an estimate, and a round counts once for them all.
        self._rounds_undecided.update(undecided)
        for estimate in undecided:
            rounds = self._rounds_undecided[estimate]
            estimate.rounds_undecided = max(estimate.rounds_undecided, rounds)
        return quotes


def _question(firm: Quote, estimate: HiddenEstimate, price_scale: float) -> Quote:
    # Tied to an end, a plant whose cost is exactly the price stays there.
    end_mw = min(estimate.min_mw, estimate.max_mw, key=lambda mw: abs(mw - firm.mw))
    return replace(_soft(firm), mw=end_mw, price=estimate.question(firm.price, price_scale))


def _revealing(firm: Quote, estimate: HiddenEstimate) -> Quote:
    """Far enough from both ends that any cost in its bracket answers between them."""
    room_mw = estimate.span_mw * 0.4
    return replace(firm, mw=min(max(firm.mw, estimate.min_mw + room_mw), estimate.max_mw - room_mw))


def _soft(firm: Quote) -> Quote:
    stiffness = firm.stiffness * _SOFTEST
    return Quote(firm.mw, firm.price, stiffness, firm.slack_mw, firm.message, direction_only=True)
