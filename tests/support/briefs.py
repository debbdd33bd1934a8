"""A brief for a seat that is tried on its own."""

from mechanisms.exchange import Brief


def brief_for(mechanism, process, participant, bus, min_mw, max_mw, seed, terms, **more):
    place = {"participant": participant, "bus": bus, "min_mw": min_mw, "max_mw": max_mw}
    when = {"number": 1, "period": 0, "period_label": ""} | more
    return Brief(mechanism=mechanism, process=process, seed=seed, terms=terms, **place, **when)
