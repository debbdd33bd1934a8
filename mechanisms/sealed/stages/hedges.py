"""Contracts for difference and transmission rights, settled at the first stage's prices."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from mechanisms.arrays import Fields, floats
from mechanisms.design import Account, ChargeRule
from mechanisms.dispatch.physics import Physics
from mechanisms.dispatch.programs.program import Program, Term
from mechanisms.errors import NotApplicable, some
from mechanisms.interface import Outcome
from mechanisms.model.assets.plant import Participant
from mechanisms.model.market import Market
from mechanisms.model.trading import DEMAND_ID
from mechanisms.physical_check import overloads_mw
from mechanisms.registry import rules_class
from mechanisms.sealed.stages.settling import demand_shares

# Of the sums compared: what round-off may leave.
_ROUND_OFF = 1e-6


class Contracts(ChargeRule):
    """Money between two parties alone, so the ISO keeps none of it."""

    def __init__(self, market: Market) -> None:
        self._contracts = market.contracts
        owner = {party.id: party.owner for party in market.participants}
        self._sold_mw: dict[str, float] = {}
        for contract in market.contracts:
            for name, mw in ((contract.seller, contract.mw), (contract.buyer, -contract.mw)):
                name = owner.get(name, name)
                self._sold_mw[name] = self._sold_mw.get(name, 0.0) + mw

    def parties(self) -> Sequence[str]:
        return [name for contract in self._contracts for name in (contract.seller, contract.buyer)]

    def terms(self, plant: Participant) -> Fields:
        sold_mw = self._sold_mw.get(plant.owner)
        return {} if sold_mw is None else {"contracted_mw": floats(sold_mw)}

    def apply(self, accounts: Sequence[Account]) -> Sequence[str]:
        notes = []
        for account in accounts:
            paid, unpriced = list[tuple[str, float]](), []
            for contract in self._contracts:
                amount = (contract.strike - _price(account, contract.bus)) * contract.mw
                if math.isnan(amount):
                    unpriced.append(contract.id)
                else:
                    paid += (contract.seller, amount), (contract.buyer, -amount)
            _book(account, "contracts", paid)
            notes.append(_unpriced_note(unpriced))
        return notes


class Rights(ChargeRule):
    """Paid in full by the ISO, whose rent covers any set that the grid could carry at once.

    That is Hogan's theorem, in "Contract Networks for Electric Power Transmission".
    """

    def __init__(self, market: Market) -> None:
        if not rules_class(market.mechanism).keeps_rent(market):
            raise NotApplicable(
                f"rights are paid from congestion rent, which the ISO does not keep under "
                f'{market.mechanism}; use nodal, zonal, or network with rent = "operator"'
            )
        self._rights = market.rights
        # By a period's lines and DC lines.
        self._faults: dict[object, str] = {}

    def parties(self) -> Sequence[str]:
        return [right.holder for right in self._rights]

    def apply(self, accounts: Sequence[Account]) -> Sequence[str]:
        return [self._settled(account) for account in accounts]

    def _settled(self, account: Account) -> str:
        market, first = account.market, account.first
        paid, unpriced = list[tuple[str, float]](), []
        for right in self._rights:
            amount = (_price(account, right.to_bus) - _price(account, right.from_bus)) * right.mw
            if math.isnan(amount):
                unpriced.append(right.id)
            else:
                paid.append((right.holder, amount))
        _book(account, "rights", paid)
        key = market.grid.lines, market.dc_lines
        if key not in self._faults:
            self._faults[key] = infeasibility(market)
        due, rent = math.fsum(amount for _, amount in paid), first.budget_surplus
        notes = [self._faults[key], _unpriced_note(unpriced)]
        if due - rent > _ROUND_OFF * (1 + float(np.abs(first.payment).sum())):
            notes.append(
                f"the rights are paid {due:,.2f} $/h from a rent of {rent:,.2f}, "
                f"which leaves the ISO {due - rent:,.2f} $/h short"
            )
        return "; ".join(filter(None, notes))


def hedges(market: Market) -> list[ChargeRule]:
    rules = (Contracts, market.contracts), (Rights, market.rights)
    return [rule(market) for rule, held in rules if held]


def infeasibility(market: Market) -> str:
    """Why one period's lossless grid could not carry all its rights at once. Empty if it could."""
    net_mw = dict.fromkeys(market.grid.buses, 0.0)
    for right in market.rights:
        net_mw[right.from_bus] += right.mw
        net_mw[right.to_bus] -= right.mw
    if (share := _carried_share(market, net_mw)) >= 1 - _ROUND_OFF:
        return ""
    why = f"the grid could carry only {share:z.2%} of the rights at once"
    parties = tuple(Participant(bus, bus, mw, mw) for bus, mw in net_mw.items())
    mw = floats(*net_mw.values())
    flows_mw = overloads_mw(Market("", market.grid, parties), Outcome(mw, mw, mw))
    limits_mw = {line.id: line.limit_mw for line in market.grid.lines}
    if flows_mw and not market.dc_lines:
        worst = max(flows_mw, key=lambda line: abs(flows_mw[line]) - limits_mw[line])
        if (over_mw := abs(flows_mw[worst]) - limits_mw[worst]) > 0:
            why += f": they overload line {worst} by {over_mw:,.6g} MW"
    return why


def _carried_share(market: Market, net_mw: Mapping[str, float]) -> float:
    """The largest share of these injections, up to all, that lines and DC lines can carry."""
    physics, program = Physics.of(market.grid), Program()
    place, count = market.grid.bus_index, len(market.grid.buses)
    share = program.variables("share", 1, 0.0, 1.0, cost=-1.0)
    state = program.variables("state", physics.state_size)
    balance: list[Term] = [(physics.incidence @ physics.flow_matrix, state)]
    balance.append((-floats(*net_mw.values()), share))
    for line in market.dc_lines:
        leaves = np.zeros(count)
        leaves[[place[line.from_bus], place[line.to_bus]]] = 1.0, -1.0
        balance.append((leaves, program.variables(line.id + " sent", 1, line.min_mw, line.max_mw)))
    shifted_mw, offset_mw = -physics.outflow_mw(physics.flow_offset_mw), physics.flow_offset_mw
    program.constraints("balance", balance, shifted_mw, shifted_mw)
    shift_rad = physics.shift_rad[physics.ties]
    program.constraints("ties", [(physics.tie_matrix, state)], shift_rad, shift_rad)
    program.constraints("references", [(1, state[physics.reference])], 0, 0)
    low_mw, high_mw = physics.min_flow_mw - offset_mw, physics.max_flow_mw - offset_mw
    program.constraints("line limits", [(physics.flow_matrix, state)], low_mw, high_mw)
    limits = LinearConstraint(program.coefficients, *program.row_bounds)
    found = milp(program.cost, constraints=limits, bounds=Bounds(*program.bounds))
    return 0.0 if found.x is None else float(found.x[share[0]])


def _price(account: Account, bus: str | None) -> float:
    """At a bus, or else the mean at which the demand curve buys."""
    prices, market = account.first.bus_price, account.market
    if bus is not None:
        return float(prices[market.grid.bus_index[bus]])
    shares = demand_shares(market)
    return float(shares[shares > 0] @ prices[shares > 0])


def _book(account: Account, charge: str, paid: Sequence[tuple[str, float]]) -> None:
    """A firm's amount goes on its first plant that has a choice, or else on its first."""
    parties = account.market.participants
    rows = {party.id: k for k, party in enumerate(parties)}
    for k in sorted(range(len(parties)), key=lambda k: not parties[k].has_choice):
        rows.setdefault(parties[k].owner, k)
    amounts, to_demand = np.zeros(len(parties)), 0.0
    for name, amount in paid:
        if name == DEMAND_ID and account.market.demand is not None:
            to_demand += amount
        else:
            amounts[rows[name]] += amount
    account.charge(charge, amounts, to_demand)


def _unpriced_note(names: Sequence[str]) -> str:
    return f"nothing is paid on {some(names)}, for want of a price at its bus" if names else ""
