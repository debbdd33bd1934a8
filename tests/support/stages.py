"""Small markets in stages, whose values can be worked out by hand."""

from collections import deque

import nashgrid
from iso_server.events import Joined, Received, Send
from iso_server.journal.audit import audit
from iso_server.journal.writer import Contents, Header
from iso_server.session import Session
from mechanisms.exchange import Brief, Turn
from producer_client.agent import Agent
from protos.codec import decode_from_iso, encode_from_iso

CALM = {
    "mechanism": "nodal",
    "periods": [{"real_time": {"ranges_mw": {"wind": [0, 30]}}}],
    "producers": {
        "wind": {"max_mw": 100, "cost": 0},
        "coal": {"max_mw": 100, "cost": 20},
        "gas": {"max_mw": 100, "cost": 60},
    },
    "loads": {"town": 150},
}
RIGHT = {
    "mechanism": "nodal",
    "lines": {"tie": {"from": "north", "to": "south", "reactance_pu": 0.1, "limit_mw": 100}},
    "producers": {
        "hydro": {"bus": "north", "max_mw": 500, "cost": 10},
        "local": {"bus": "south", "max_mw": 200, "cost": 20},
    },
    "consumers": {
        "city": {"bus": "south", "max_mw": 200, "value": {"linear": 200, "quadratic": -0.5}}
    },
    "rights": {"southward": {"holder": "local", "from": "north", "to": "south", "mw": 50}},
}


def played(source, **changes):
    """A settled result, in which every charge is somebody's and they sum to what the ISO keeps."""
    result = nashgrid.run(nashgrid.load(source, **changes), in_process=True)
    assert result.status == "settled", result.reason
    for period in result.each_period:
        charges = [amount for p in period.participants for amount in p.charges.values()]
        assert abs(sum(charges) + period.budget_surplus) < 1e-6 * (1 + sum(map(abs, charges)))
    return result


def paid(result, charge=None):
    """By participant, its payment or one of its charges."""
    rows = result.participants
    return {p.id: p.charges.get(charge, 0.0) if charge else p.payment for p in rows}


class Table:
    """A session whose frames cross the codec. `hears(name, brief)` may keep a turn from a party."""

    def __init__(self, scenario, history=(), hears=lambda name, brief: True, revisions=None):
        self.agents = {name: Agent(scenario.party(name)) for name in scenario.agenda.roster()}
        self.records, self.frames = list(history), {name: [] for name in self.agents}
        session, now, effects, briefs = Session(scenario.agenda, history), 0.0, deque(), {}
        for name in self.agents:
            effects += session.receive(Joined(name, 0, (revisions or {}).get(name, 2)), now)
        while effects or session.wake_at < float("inf"):
            if not effects:
                now = max(now, session.wake_at)
                effects += session.advance(now)
            elif not isinstance(effect := effects.popleft(), Send):
                self.records.append(effect)
            else:
                name, frame = effect.participant, decode_from_iso(encode_from_iso(effect.frame))
                self.frames[name].append(frame)
                briefs[name] = frame if isinstance(frame, Brief) else briefs.get(name)
                is_heard = not isinstance(frame, Turn) or hears(name, briefs[name])
                if is_heard and (said := self.agents[name].handle(frame)):
                    effects += session.receive(Received(name, said), now)
        self.endings = session.ledger.endings
        audit(Contents(Header("test", scenario.agenda), self.records, ""))

    def payments(self):
        return [
            amount for ending in self.endings for amount in ending.outcome.payment.round(6).tolist()
        ]
