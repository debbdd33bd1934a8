"""Small markets in stages, whose values can be worked out by hand."""

import nashgrid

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
