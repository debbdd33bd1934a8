"""One participant's neighbourhood: the variables and constraints that it watches."""

from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np
from msgspec import Struct, structs

from mechanisms.arrays import Fields, Floats, Ints, add_up, vector
from mechanisms.errors import BadMessage

_MOST_KEPT_VARIABLES = 200


class Scope(Struct, frozen=True, eq=False):
    """Every index is a position in the participant's own message."""

    # By variable. The certificate covers deviations of up to `reach` from the outcome; a reach
    # of 0 marks a reference angle, which is 0 in the outcome whatever is proposed.
    ring_size: Floats
    reach: Floats
    # The angles of the buses whose balance it watches, its own bus first.
    balances: Ints
    # The injections at its bus, its own first. Empty if it is alone there.
    injections: Ints
    # By watched line. A flow bound of ±1e30 is no bound.
    line_from: Ints
    line_to: Ints
    susceptance: Floats
    shift_rad: Floats
    loss_factor: Floats
    min_flow_mw: Floats
    max_flow_mw: Floats
    # The variables that are the flows on the lines of susceptance 0, in their order.
    tie_flows: Ints
    is_lossy: bool
    # The variable that moves its output, and the MW that one unit of it gives.
    lever: tuple[int, float]

    @property
    def watches_nothing(self) -> bool:
        """Then its injection is its whole scope, and stands in `balances` too."""
        return len(self.injections) > 0 and bool(self.balances[0] == self.injections[0])

    @classmethod
    def from_terms(cls, terms: Fields) -> "Scope":
        """A scope seldom changes from one period to the next, so a small one is read only once."""
        reach = vector(terms, "reach", len(vector(terms, "ring_size")))
        if min(reach.tolist(), default=0) < 0:
            raise BadMessage("a scope has a negative reach")
        if len(reach) > _MOST_KEPT_VARIABLES or not terms.keys() >= _LASTING.keys():
            return _read(terms)
        return structs.replace(_read_kept(*map(np.ndarray.tobytes, _lasting(terms))), reach=reach)

    def angle_gap_rad(self, values: Floats) -> Floats:
        """θ_from − θ_to − shift on each line."""
        return values[self.line_from] - values[self.line_to] - self.shift_rad

    def flow_mw(self, values: Floats) -> Floats:
        flow = self.susceptance * self.angle_gap_rad(values)
        if len(self.tie_flows):
            flow[self.susceptance == 0] = values[self.tie_flows]
        return flow

    def slack_mw(self, flow_mw: Floats, line_prices: Floats) -> Floats:
        """How far each flow is from the limit that a multiplier of this sign belongs to."""
        return np.where(line_prices > 0, self.max_flow_mw, self.min_flow_mw) - flow_mw

    def outflow_mw(self, flow_mw: Floats, tangent_mw: Floats | None = None) -> Floats:
        """What each watched bus sends into its lines, with losses linearised at `tangent_mw`."""
        leaving_mw = arriving_mw = flow_mw
        if self.is_lossy:
            at_mw = flow_mw if tangent_mw is None else tangent_mw
            half_loss_mw = self.loss_factor * at_mw * (flow_mw - at_mw / 2)
            leaving_mw, arriving_mw = flow_mw + half_loss_mw, flow_mw - half_loss_mw
        net_mw = self.gather(self.line_from, leaving_mw) - self.gather(self.line_to, arriving_mw)
        return net_mw[self.balances]

    def output_mw(self, values: Floats) -> float:
        """Its injection if that is a public variable, or else what the angles imply (Eq. 6)."""
        if len(self.injections):
            return float(values[self.injections[0]])
        return float(self.outflow_mw(self.flow_mw(values))[0])

    def explained(
        self,
        price: float,
        bus_prices: Floats,
        line_prices: Floats,
        tie_prices: Floats,
        flow_mw: Floats,
    ) -> Floats:
        """By variable: its output's gradient times `price`, and each constraint's times its own."""
        by_angle = np.zeros(len(self.ring_size))
        by_angle[self.balances] = bus_prices
        at_from, at_to = by_angle[self.line_from], by_angle[self.line_to]
        per_mw = at_from - at_to + line_prices
        if self.is_lossy:
            per_mw += self.loss_factor * (at_from + at_to) * flow_mw
        per_rad = per_mw * self.susceptance
        if len(self.tie_flows):
            per_rad[self.susceptance == 0] = tie_prices
        explained = self.gather(self.line_from, per_rad) - self.gather(self.line_to, per_rad)
        if len(self.tie_flows):
            explained[self.tie_flows] += per_mw[self.susceptance == 0]
        if len(self.injections):
            explained[self.injections] -= bus_prices[0]
            explained[self.injections[0]] += price
        return explained

    def gather(self, variables: Ints, amounts: Floats) -> Floats:
        """Add up amounts by variable."""
        return add_up(variables, amounts, len(self.ring_size))


_LASTING = dict.fromkeys(
    name for name in Scope.__struct_fields__ if name not in ("reach", "is_lossy", "lever")
)
_lasting = itemgetter(*_LASTING)


@lru_cache(maxsize=4096)
def _read_kept(*lasting: bytes) -> Scope:
    terms = {name: np.frombuffer(data) for name, data in zip(_LASTING, lasting, strict=True)}
    return _read({**terms, "reach": terms["ring_size"]})


def _read(terms: Fields) -> Scope:
    ring_size, susceptance = vector(terms, "ring_size"), vector(terms, "susceptance")
    lines = len(susceptance)
    lengths = {"balances": None, "injections": None, "line_from": lines, "line_to": lines}
    lengths["tie_flows"] = lines - int(np.count_nonzero(susceptance))
    indices = {}
    for name, length in lengths.items():
        values = vector(terms, name, length)
        if len(values) and not 0 <= values.min() <= values.max() < len(ring_size):
            raise BadMessage(f"the field {name!r} points outside the scope")
        indices[name] = values.astype(np.intp)
        if (indices[name] != values).any():
            raise BadMessage(f"the field {name!r} points outside the scope")
    if not len(indices["balances"]) or ring_size.min() < 3:
        raise BadMessage("a scope needs its own bus, and rings of three")
    by_line = {
        n: vector(terms, n, lines)
        for n in ("shift_rad", "loss_factor", "min_flow_mw", "max_flow_mw")
    }
    if len(indices["injections"]):
        lever = int(indices["injections"][0]), 1.0
    else:
        own = int(indices["balances"][0])
        touches = (indices["line_from"] == own) != (indices["line_to"] == own)
        lever = own, float(susceptance[touches].sum())
    parts: dict[str, Any] = {**indices, **by_line, "is_lossy": bool(by_line["loss_factor"].any())}
    return Scope(ring_size, terms["reach"], susceptance=susceptance, lever=lever, **parts)
