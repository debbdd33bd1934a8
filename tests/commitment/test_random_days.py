"""Seeded random days against a model that lists every on/off pattern."""

import math

import pytest
from pytest import approx

from iso_server.journal.audit import audit
from iso_server.journal.writer import read_journal
from mechanisms.commitment import search
from tests.commitment import enumeration
from tests.commitment.days import charge, lost_opportunity, summed
from tests.commitment.enumeration import horizons, random_day
from tests.horizon.days import run
from tests.support.soak import seeds


def objective(day, periods):
    total = 0.0
    for period in periods:
        lost = period.shed_mw * day.get("value_of_lost_load", 0)
        for reserve in period.reserves:
            lost += reserve.shortfall_mw * day["reserves"][reserve.id].get("shortfall_price", 0)
        total += period.hours * (period.total_cost + lost)
    return total


def prices_of(periods):
    prices = {}
    for t, period in enumerate(periods):
        prices |= {("bus", int(bus), t): price for bus, price in period.prices.items()}
        prices |= {("reserve", reserve.id, t): reserve.price for reserve in period.reserves}
    return prices


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_each_horizon_is_the_cheapest_pattern_and_leaves_nobody_at_a_loss(
    seed, tmp_path, monkeypatch
):
    if seed % 5 < 3:
        # As if it were a large day, so that the cuts and the dive are tried too.
        monkeypatch.setattr(search, "_FEW_DECISIONS", 0)
    whole = random_day(seed, grid=seed & 1, extras=seed & 2, outages=seed & 4, horizons=2)
    pricing = ("marginal", "extended", "convex-hull")[seed % 3]
    result = run(whole, pricing=pricing, mip_gap=0, out=tmp_path)
    audit(read_journal(tmp_path / "journal.db"))
    for day, periods in horizons(whole, result):
        if (least := enumeration.least_cost(day)) == math.inf:
            assert periods[0].status == "infeasible"
            continue
        assert periods[0].status == "settled", periods[0].reason
        assert objective(day, periods) == approx(least, rel=1e-7)
        assert periods[0].mip_gap <= 1e-9
        for name in day["producers"]:
            profit = summed(periods, name, lambda row: row.profit)
            made_whole = charge(periods, "make_whole", name)
            assert profit == approx(0, abs=1e-5) if made_whole else profit >= -1e-5
            best = enumeration.best_profit(day, name, prices_of(periods))
            assert lost_opportunity(periods, name) == approx(best - profit + made_whole, abs=1e-4)
        if not seed & 1:
            assert [period.budget_surplus for period in periods] == approx(
                [0] * len(periods), abs=1e-5
            )


@pytest.mark.parametrize("seed", seeds(4, 300))
def test_on_one_bus_hull_prices_leave_the_least_lost_opportunity(seed):
    day = random_day(1000 + seed, outages=seed & 1)
    if (hull := run(day, pricing="convex-hull")).status != "settled":
        assert enumeration.least_cost(day) == math.inf
        return
    least = hull.totals.cost - enumeration.hull_cost(day)
    assert lost_opportunity(hull.periods) == approx(least, abs=1e-4)
    assert hull.hull_gap <= 1e-9
    for pricing in ("marginal", "extended"):
        assert lost_opportunity(run(day, pricing=pricing).periods) >= least - 1e-4


@pytest.mark.parametrize("seed", seeds(2, 100))
def test_on_a_grid_hull_prices_attain_the_hulls_cost(seed):
    """The Lagrangian is the cost, less lost opportunities and the rent that is left unearned."""
    day = random_day(2000 + seed, grid=True) | {"dc_lines": {}}
    if (result := run(day, pricing="convex-hull")).status != "settled":
        assert enumeration.least_cost(day) == math.inf
        return
    most_rent = sum(
        p.hours * ln.shadow_price * ln.limit_mw for p in result.periods for ln in p.lines
    )
    rent = sum(period.hours * period.budget_surplus for period in result.periods)
    dual = result.totals.cost - lost_opportunity(result.periods) - (most_rent - rent)
    assert dual == approx(enumeration.hull_cost(day), abs=1e-4)


@pytest.mark.parametrize("seed", seeds(2, 100))
def test_vcg_leaves_each_owner_what_its_presence_saves(seed, tmp_path):
    day = random_day(3000 + seed, grid=seed & 1, extras=True)
    day["reserves"].pop("spin", None)
    least, result = enumeration.least_cost(day), run(day, mechanism="vcg", out=tmp_path)
    if least == math.inf:
        assert result.status == "infeasible"
        return
    audit(read_journal(tmp_path / "journal.db"))
    for name in {*day["producers"]} - {"u0"}:
        rivals = {k: plant for k, plant in day["producers"].items() if k != name}
        saved = enumeration.least_cost(day | {"producers": rivals}) - least
        assert result.totals.participant(name).profit == approx(saved, abs=1e-4)
