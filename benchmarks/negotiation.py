"""Negotiated vcg beside the sealed one: time, rounds, costs exposed, and what truth costs."""

from functools import partial

import nashgrid
from benchmarks.harness import Row, pglib, warm_pair

_TARGETS = {"118_ieee": "at most 5", "73_ieee_rts": "", "300_ieee": ""}
_MOST_ROUNDS = {"any": 30, "least": 60}


def measure() -> list[Row]:
    rows: list[Row] = []
    for case, target in _TARGETS.items():
        load = partial(nashgrid.load, pglib(case), mechanism="vcg", value_of_lost_load=1000)
        run = partial(nashgrid.run, in_process=True)
        for disclosure, most in _MOST_ROUNDS.items():
            what = f"{case}, {disclosure}"
            negotiate = partial(run, process="guided", disclosure=disclosure)
            row, ours, sealed = warm_pair(
                f"{what} / sealed: time", (load, negotiate), (load, run), target, 5 if target else 1
            )
            pairs = zip(ours.participants, sealed.participants, strict=True)
            gap = max(abs(one.payment - other.payment) for one, other in pairs)
            allowed = sum(party.allowed_gain or 0.0 for party in ours.participants)
            exposed = sum(entry.exposed for entry in ours.disclosure)
            rows += [
                row,
                (f"{what}: rounds", ours.rounds, f"at most {most}"),
                (f"{what}: largest gap in a payment, $/h", gap, f"at most {allowed:.2g}"),
                (f"{what}: costs exposed of {len(ours.disclosure)}", exposed, ""),
            ]
        owners = sealed.truthfulness
        paid, usual = sum(own.payment for own in owners), sum(own.at_bus_price for own in owners)
        pivotal = f"{sum(own.pivotal for own in owners)} of {len(owners)} owners pivotal"
        rows.append(
            (f"{case}: paid {paid:,.0f} / {usual:,.0f} at bus prices", paid / usual, pivotal)
        )
    return rows
