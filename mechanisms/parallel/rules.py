"""The outcome function of negotiated vcg: each owner is paid the sum of the others' reports.

After Parkes and Shneidman, "Distributed Implementations of Vickrey-Clarke-Groves Mechanisms".
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mechanisms.arrays import EMPTY, Fields, Floats, add_up, floats
from mechanisms.consensus import Consensus
from mechanisms.dispatch.system import Dispatch
from mechanisms.errors import BadMessage, Infeasible, NotApplicable, some
from mechanisms.exchange import SILENCE, Link, Message
from mechanisms.interface import Negotiated, Outcome, Plan, Profile, Views
from mechanisms.model.curves import Curve
from mechanisms.model.market import Market, lost_load_mw
from mechanisms.parallel.market import ParallelMarket
from mechanisms.sealed.vcg import DispatchTotals, Vcg

# Of the bid cap, or of the value of lost load if that is higher.
_GAIN_SCALE = 0.01


class ClearedMarket(NamedTuple):
    market: ParallelMarket
    dispatch: Dispatch


class NegotiatedVcg(Vcg, Negotiated):
    """A chooser's message is its report. The ISO adds one more: its record of every market.

    That record has the real market first, and then the market without each trader, in order.
    Its quantities are, for each market, 1 if it may shed more load than the real one or else 0,
    and then the outputs. Its prices are the plans' multipliers.
    """

    least_revision = 2
    has_parallel_markets = True

    def __init__(self, market: Market) -> None:
        super().__init__(market)
        self.gain_scale = _GAIN_SCALE * max(self.cap, self._lost_load_price or 0.0)
        self.real = ParallelMarket(market, self.physics)
        self.dispatcher = self.real.dispatcher
        self._without: dict[tuple[str, bool], ParallelMarket] = {}
        # The last record that was read, and the last outcome, since a call needs each many times.
        self._read: tuple[Message, list[ClearedMarket]] | None = None
        self._paid: tuple[tuple[Message, ...], Outcome] | None = None

    def without(self, owner: str) -> ParallelMarket:
        """The market without this owner: free to shed load, once that has proved necessary."""
        return self._without.get((owner, True)) or self._serving(owner)

    def shed_without(self, owner: str, error: Infeasible) -> ParallelMarket:
        """Call this when `without(owner)` has no dispatch, which depends on public data alone."""
        if (owner, True) in self._without:
            raise self.cannot_price(owner, error) from error
        market = self._serving(owner).market
        market = self.with_shedding(owner, market, market.max_mw.tolist(), error)
        shedding = self._without[owner, True] = ParallelMarket(market, self.physics, owner)
        return shedding

    def record(self, markets: Sequence[tuple[Floats, Floats]]) -> Message:
        """The ISO's message, from each market's outputs and its plan's multipliers."""
        quantities = [np.append(len(mw) > len(self.parties), mw) for mw, _ in markets]
        return Message(np.concatenate(quantities), np.concatenate([own for _, own in markets]))

    def outputs_mw(self, record: Message) -> dict[int, list[float]]:
        """What each chooser reports on: its real output, and then its others from the least."""
        (_, real), *others = self._cleared(record)
        moved: dict[int, set[float]] = {n: set() for n in self.market.choosers}
        for own, dispatch in others:
            rivals = np.array(own.market.choosers, np.intp)
            for n in rivals[dispatch.mw[rivals] != real.mw[rivals]].tolist():
                moved[n].add(dispatch.mw.item(n))
        return {n: [real.mw.item(n), *sorted(own)] for n, own in moved.items()}

    def terms(self, n: int) -> Fields:
        return {}

    def check(self, n: int, message: Message) -> None:
        if len(message.prices) != max(len(message.quantities) - 1, 0):
            raise BadMessage("a report has one cost difference for each output after the first")

    def check_linked(self, links: Sequence[Link], messages: Mapping[int, Message]) -> None:
        """Every market keeps the links, and an owner names no output of its own."""

    def opening(self) -> Profile:
        return [SILENCE] * (len(self.parties) + 1)

    def plan(self, curves: Sequence[Curve]) -> Plan:
        return self.real.plan(curves)

    def consensus(self) -> Consensus:
        raise NotApplicable("vcg has no local process")

    def outcome(self, profile: Profile, multipliers: Floats) -> Outcome:
        if self._paid is None or self._paid[0] != tuple(profile):
            self._paid = tuple(profile), self._outcome(profile)
        return self._paid[1]

    def views(self, profile: Profile) -> Views:
        """Nothing while the markets are open. Then an owner's outputs and prices, unlabelled."""
        if not self._is_reported(profile):
            return lambda n: {}
        payment = self.outcome(profile, EMPTY).payment
        taken: dict[int, set[tuple[float, float]]] = {n: set() for n in self.market.choosers}
        for own, dispatch in self._cleared(profile[-1]):
            mw, price = dispatch.mw.tolist(), own.plant_prices(dispatch).tolist()
            for n in own.market.choosers:
                taken[n].add((mw[n], price[n]))

        def view(n: int) -> Fields:
            outputs_mw, prices = np.array(sorted(taken[n])).T.copy()
            return {"outputs_mw": outputs_mw, "prices": prices, "payment": floats(payment[n])}

        return view

    def settled_views(self, profile: Profile, outcome: Outcome) -> Views:
        return self.views(profile)

    def hints(self, multipliers: Floats) -> Views:
        return lambda n: {}

    def link_prices(self, multipliers: Floats) -> Floats:
        return multipliers[len(multipliers) - len(self.market.links) :]

    def public_gains(self, profile: Profile, multipliers: Floats) -> Floats:
        """The ISO's own message answers for the worst market, in each period of the horizon."""
        gaps = [own.public_gap(dispatch) for own, dispatch in self._cleared(profile[-1])]
        return np.append(np.zeros(len(self.parties)), np.max(gaps) * len(self.market.hours))

    def breach(self, profile: Profile, outcome: Outcome) -> tuple[float, str]:
        return max(
            (own.breach_mw(dispatch), f"the physics of {_name(own)}")
            for own, dispatch in self._cleared(profile[-1])
        )

    def caveats(self, record: Message) -> tuple[str, ...]:
        """What the guarantee does not cover in these markets."""
        bent = [_name(own) for own, found in self._cleared(record) if not own.is_convex_at(found)]
        note = (
            f"with losses, prices are negative in {some(bent, most=3)}, so the dispatch there may "
            "be only a local optimum, and honesty is not proved best"
        )
        return (note,) if bent else ()

    def _serving(self, owner: str) -> ParallelMarket:
        if (owner, False) not in self._without:
            market = ParallelMarket(self.market_without(owner), self.physics, owner)
            market.dispatcher.inherit(self.dispatcher)
            self._without[owner, False] = market
        return self._without[owner, False]

    def _is_reported(self, profile: Profile) -> bool:
        """The ISO withdraws its record whenever it quotes again, which voids the reports."""
        return bool(len(profile[-1].quantities)) and all(
            profile[n].quantities.tolist() == own for n, own in self.outputs_mw(profile[-1]).items()
        )

    def _cleared(self, record: Message) -> list[ClearedMarket]:
        """Every market in the ISO's record. Raises BadMessage if those are the wrong markets."""
        if self._read is None or self._read[0] != record:
            real, rest = self.real.read(Message(record.quantities[1:], record.prices))
            cleared = [ClearedMarket(self.real, real)]
            for owner in self.traders(real.mw):
                sheds = rest.quantities[:1].any()
                market = self._proven_short(owner) if sheds else self._serving(owner)
                dispatch, rest = market.read(Message(rest.quantities[1:], rest.prices))
                cleared.append(ClearedMarket(market, dispatch))
            self._read = record, cleared
        return self._read[1]

    def _proven_short(self, owner: str) -> ParallelMarket:
        """An audit has not seen this market fall short, and so tries it on made-up costs."""
        if (owner, True) in self._without:
            return self._without[owner, True]
        serving = self._serving(owner)
        parties = (self.parties[n] for n in serving.market.choosers)
        try:
            serving.plan([Curve((party.min_mw, party.max_mw), (1.0, 2.0)) for party in parties])
        except Infeasible as error:
            return self.shed_without(owner, error)
        raise BadMessage(f"the market without {owner} sheds load that it could serve")

    def _outcome(self, profile: Profile) -> Outcome:
        if not self._is_reported(profile):
            raise BadMessage("the reports are not on the outputs of the markets")
        (_, real), *others = self._cleared(profile[-1])
        reports = {
            n: dict(zip(profile[n].quantities.tolist(), [0.0, *profile[n].prices], strict=True))
            for n in self.market.choosers
        }
        energy, saved = real.mw * real.bus_price[self.bus], {}
        base, periods = self._public_totals(self.market, real), len(self.market.hours)
        for own, dispatch in others:
            assert own.absent is not None
            public, mw = self._public_totals(own.market, dispatch), dispatch.mw.tolist()
            rivals, plants = list(own.market.choosers), list(self.market.players[own.absent])
            reported = floats(*(reports[n][mw[n]] for n in rivals))
            due = add_up(self.period[rivals], reported, periods) + public.cost - base.cost
            # Its own cost is not known, so the energy charge is at its bus price.
            due -= add_up(self.period[plants], energy[plants], periods)
            saved[own.absent] = DispatchTotals(due, public.shed_mw - base.shed_mw)
        return self._pay_pivots(real, energy[self.choosers], saved)

    def _public_totals(self, market: Market, dispatch: Dispatch) -> DispatchTotals:
        """The cost that needs no report: that of lost load, less the demand curve's utility."""
        shed_mw = lost_load_mw(market.participants, dispatch.mw)
        cost = shed_mw * [party.public_price or 0.0 for party in market.participants]
        by_period = (add_up(market.period, own, len(market.hours)) for own in (cost, shed_mw))
        return DispatchTotals(next(by_period) - dispatch.demand.utility, next(by_period))


def _name(market: ParallelMarket) -> str:
    return "the real market" if market.absent is None else f"the market without {market.absent}"
