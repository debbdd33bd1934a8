"""How much each owner may be left to gain, and all that the ISO can check of a profile itself."""

from collections.abc import Mapping

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.horizon.links import link_charges
from mechanisms.interface import Negotiated, Outcome, Profile
from mechanisms.model.market import traded_mw
from mechanisms.physical_check import physical_breach

# $/MWh. An owner whose answers show no cost is held to this scale, or to the cheapest shown.
_LEAST_SCALE = 10.0
# So many must have shown a cost before the cheapest of them counts, unless that is everyone.
_QUORUM = 3
# No solver is more exact than this share of a typical trade.
_FINEST_MW = 1e-7
# An ISO of format 1 did not bound gains itself, so its round-off may exceed a finer tolerance.
_FINEST_UNCHECKED = 1e-8
# A plant under this share of a typical trade is allowed the gain of one that size, since
# round-off in its bound does not shrink with it.
_SMALLEST_PLANT = 1e-3


class Certifier:
    """An *account* is an owner's plants with a choice, or those that the ISO plays for it.

    Its gain, in $/h, is a mean over the horizon. `costs_shown` is the largest |marginal cost| that
    each owner's own answers prove, and is read afresh at each use. Without it, the mean price alone
    sets the scale, as in journals of format 1.
    """

    def __init__(
        self, rules: Negotiated, tolerance: float, costs_shown: Mapping[str, float] | None
    ) -> None:
        self._rules, self._tolerance, self._costs_shown = rules, tolerance, costs_shown
        market, parties = rules.market, rules.market.participants
        accounts = [(party.owner, False) for party in parties]
        for n in market.choosers:
            accounts[n] = accounts[n][0], True
        numbers = {(owner, True): k for k, owner in enumerate(market.players)}
        self._account = np.array([numbers.setdefault(own, len(numbers)) for own in accounts])
        self._owners = [owner for owner, _ in numbers]
        self._hours = np.array(market.hours)[market.period]
        self._share = self._hours / sum(market.hours)
        self._low_mw, self._high_mw, self._bus = market.min_mw, market.max_mw, market.nodes
        self._public_price = np.array([party.public_price or 0.0 for party in parties], np.float64)
        self._is_played = self._account >= len(market.players)

        volume_mw = traded_mw(market)
        unit_mw = volume_mw / len(set(self._bus.tolist()))
        self._allowed_mw = max(tolerance, _FINEST_MW) * unit_mw
        least_mw = np.where(self._is_played, unit_mw, _SMALLEST_PLANT * unit_mw)
        capacity_mw = np.maximum(np.maximum(-self._low_mw, self._high_mw), least_mw)
        # The last account is for the members of rings that are no participants.
        self._size_mw = np.append(self._by_account(capacity_mw), volume_mw / len(market.hours))

    def allowed_gains(self, price_scale: float) -> dict[str, float]:
        """By owner with a choice. Others move the mean price, so it can only narrow these."""
        return dict(
            zip(self._rules.market.players, self._allowed(price_scale).tolist(), strict=False)
        )

    def breach(self, profile: Profile, outcome: Outcome) -> str:
        """What the outcome breaks by more than the tolerance, if anything."""
        rules = self._rules
        if breach := physical_breach(rules.market, rules, outcome, self._allowed_mw):
            return breach
        size_mw, what = rules.breach(profile, outcome)
        is_kept = size_mw <= self._allowed_mw
        return "" if is_kept else f"the outcome breaks {what} by {size_mw:.6g} MW"

    def known_gains(self, profile: Profile, multipliers: Floats, outcome: Outcome) -> Floats:
        """By account, its bound on gain: whole if the ISO plays it, and else less the regret."""
        rules, mw = self._rules, outcome.mw
        links, link_prices = rules.market.links, rules.link_prices(multipliers)
        charges, slacks = link_charges(links, link_prices, mw)
        margin = outcome.bus_price[self._bus] - charges / self._hours - self._public_price
        possible_mw = np.minimum(np.maximum(mw, self._low_mw), self._high_mw)
        regret = margin * (np.where(margin > 0, self._high_mw, self._low_mw) - possible_mw)
        by_message = rules.public_gains(profile, multipliers)
        by_plant = by_message[: len(mw)] + np.abs(margin * (mw - possible_mw))
        gains = self._by_account(by_plant + regret * self._is_played)
        if links:
            owners = self._account[[link.plants[0] for link in links]]
            gains += np.bincount(owners, slacks, len(gains)) / sum(rules.market.hours)
        return np.append(gains, by_message[len(mw) :].sum() / len(rules.market.hours))

    def doubt(self, known_gains: Floats, price_scale: float) -> tuple[float, str]:
        """The largest of these gains as a share of what is allowed, and whose it is."""
        shares = known_gains / self._allowed(price_scale)
        if self._costs_shown is None:
            shares *= min(self._tolerance / _FINEST_UNCHECKED, 1.0)
        worst = int(shares.argmax())
        owner = self._owners[worst] if worst < len(self._owners) else "a member that the ISO adds"
        return float(shares[worst]), f"{owner} could gain up to {known_gains[worst]:.6g} $/h"

    def _allowed(self, price_scale: float) -> Floats:
        scale, players = np.full(len(self._size_mw), price_scale), self._rules.market.players
        if self._rules.gain_scale is not None:
            scale[:] = self._rules.gain_scale
        elif self._costs_shown is not None:
            own = np.zeros(len(scale))
            own[: len(players)] = [self._costs_shown.get(owner, 0.0) for owner in players]
            shown = own[own > _LEAST_SCALE]
            has_quorum = len(shown) >= max(min(_QUORUM, len(players)), 1)
            common = shown.min() if has_quorum else _LEAST_SCALE
            scale = np.minimum(scale, np.maximum(own, common))
        allowed: Floats = self._tolerance * scale * self._size_mw
        return allowed

    def _by_account(self, by_plant: Floats) -> Floats:
        return np.bincount(self._account, by_plant * self._share).astype(np.float64)
