"""Small days whose schedules and prices are worked by hand, and sums over their results."""

from tests.horizon.days import plant


def committed(loads_mw, producers, **keys):
    """One bus, and one horizon unless `horizon` is given."""
    periods = [{"total_mw": mw} for mw in loads_mw]
    day = {"mechanism": "nodal", "commitment": "optimal", "horizon": len(periods)}
    return day | {"periods": periods, "producers": producers, "loads": {"town": 100}} | keys


def with_block(loads_mw, keys=(), **block):
    """A cheap plant, a dear one, and between them a block that cannot run below 40 MW."""
    cost = {"constant": 200, "linear": 30}
    own = plant(80, cost, min_mw=40, start_cost=1000, initial_h=-5) | block
    plants = {"base": plant(100, 20), "block": own, "peaker": plant(50, 120)}
    return committed(loads_mw, plants, **dict(keys))


BLOCK = with_block([130])
TWO_PEAKS = committed(
    [80, 150, 90, 145],
    {
        "base": plant(100, 20),
        "mid": plant(80, {"constant": 100, "linear": 35}, min_mw=30, start_cost=600)
        | {"min_up_h": 2, "min_down_h": 2, "initial_h": -5},
        "peaker": plant(60, 90),
    },
)
RESERVE = committed(
    [120],
    {"cheap": plant(100, 20), "dear": plant(100, 50, ramp_mw_per_h=120)},
    commitment="fixed",
    reserves={"spinning": {"mw": 50, "within_min": 10}},
)


def summed(periods, name, amount):
    """The $ of an amount in $/h: for one participant, or for all if `name` is None."""
    rows = ((p.hours, row) for p in periods for row in p.participants if name in (row.id, None))
    return sum(hours * amount(row) for hours, row in rows)


def charge(periods, kind, name=None):
    return summed(periods, name, lambda row: row.charges.get(kind, 0))


def lost_opportunity(periods, name=None):
    return summed(periods, name, lambda row: row.lost_opportunity)
