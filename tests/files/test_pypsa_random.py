"""Seeded PyPSA networks, against `optimize`: each has the same optimum, or is refused by name."""

import re

import numpy as np
import pandas as pd
import pytest

import nashgrid
from mechanisms.errors import InputError
from nashgrid.files import public_toml, read_public
from tests.support.files import unnamed, write
from tests.support.soak import seeds

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")
SNAPSHOTS = 4
KNOWN = {c.name: c.defaults for c in pypsa.Network().components.values()}
HAS_CURVES = "marginal_cost_piecewise_opt" in KNOWN["Generator"].index
needs_curves = pytest.mark.skipif(not HAS_CURVES, reason="this PyPSA has no piecewise curves")


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)

    def series(self, low, high, gaps=False):
        """One number, or one for each snapshot."""
        if self.rng.random() < 0.5:
            return self.number(low, high)
        return self.each(low, high, gaps)

    def each(self, low, high, gaps=True):
        values = self.rng.uniform(low, high, SNAPSHOTS).round(3)
        return np.where(gaps & (self.rng.random(SNAPSHOTS) < 0.4), np.nan, values)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, kind, chance=0.4, **options):
        """Each option by chance, of those that this PyPSA has."""
        picked = {key: value for key, value in options.items() if self.rng.random() < chance}
        return {key: value for key, value in picked.items() if key in KNOWN[kind].index}

    def curve(self, first):
        return {0.0: 0.0, self.number(0.2, 0.6): first, 1.0: first + self.number(1, 40)}


def random_network(seed):
    """Every bus has a dear plant and a dear sink, so that most such networks are feasible."""
    dice, n = Dice(seed), pypsa.Network()
    number, series, some = dice.number, dice.series, dice.some
    n.set_snapshots(pd.date_range("2026-01-15", periods=SNAPSHOTS, freq="h"))
    weights = np.broadcast_to(dice.pick(1.0, series(0.5, 3)), SNAPSHOTS)
    for column in n.snapshot_weightings:
        n.snapshot_weightings[column] = weights * dice.pick(1, 1, 2)
    buses = list("abcde")
    for bus in buses:
        n.add("Bus", bus, v_nom=dice.pick(110, 220), carrier=dice.pick("AC", "AC", "AC", "DC"))
        n.add("Generator", f"peak {bus}", bus=bus, p_nom=900, marginal_cost=number(150, 200))
        n.add("Generator", f"sink {bus}", bus=bus, p_nom=900, sign=-1, marginal_cost=number(1, 5))
        n.add("Load", bus, bus=bus, p_set=series(5, 90), **some("Load", 0.1, sign=1, active=False))
    is_ac = n.buses.carrier["a"] == "AC"
    for k, (start, end) in enumerate(["ab", "bc", "ca", "cd", "da", "db"]):
        kind = dice.pick("Line", "Line", "Transformer")
        ohms = 100 if kind == "Line" else 1
        options = some(kind, s_max_pu=series(0.3, 1), tap_ratio=number(0.9, 1.1), g=0.001, b=0.002)
        if is_ac:
            options |= some(kind, 0.3, phase_shift=number(-1, 1), v_ang_max=number(1.5, 4))
        x, r = number(0.05, 0.3) * ohms, number(0.01, 0.05) * ohms
        n.add(kind, f"l{k}", bus0=start, bus1=end, x=x, r=r, s_nom=number(30, 90), **options)
    for k in range(2):
        way = dice.pick({"efficiency": number(0.8, 1)}, {"p_min_pu": series(-1, 0)})
        options = some("Link", p_max_pu=series(0.2, 1), p_set=dice.each(0, 5), length=9)
        n.add("Link", f"dc{k}", bus0=buses[k], bus1="e", p_nom=number(30, 60), **way, **options)
    has_curves = HAS_CURVES and seed % 2
    for k in range(4):
        options = some(
            "Generator",
            p_min_pu=series(0, 0.2),
            p_max_pu=series(0.4, 1),
            ramp_limit_up=series(0.15, 0.4, gaps=True),
            ramp_limit_down=series(0.15, 0.4, gaps=True),
            p_init=number(10, 20),
            e_sum_max=number(250, 400),
            efficiency=0.4,
            start_up_cost=50,
            min_up_time=3,
            capital_cost=7,
        )
        options |= some("Generator", 0.15, p_set=dice.each(20, 22), sign=number(0.5, 2))
        options |= some("Generator", 0.15, ramp_limit_start_up=0.3, ramp_limit_shut_down=0.3)
        if has_curves and k % 2:
            options["marginal_cost"] = dice.curve(number(5, 60))
        else:
            options["marginal_cost"] = series(5, 90)
            options |= some("Generator", 0.2 * (seed % 4 == 0), marginal_cost_quadratic=0.1)
        n.add("Generator", f"g{k}", bus=dice.pick(*buses), p_nom=number(60, 100), **options)
    options = some(
        "StorageUnit",
        0.6,
        p_min_pu=series(-1, -0.3),
        p_max_pu=series(0.5, 1),
        max_hours=number(1, 3),
        efficiency_store=number(0.7, 1),
        efficiency_dispatch=number(0.7, 1),
        standing_loss=number(0, 0.1),
        state_of_charge_initial=dice.pick(40, number(0, 40)),
        marginal_cost=dice.curve(number(0, 9)) if has_curves else series(0, 9),
        spill_cost=3,
    )
    n.add("StorageUnit", "pumps", bus=dice.pick(*buses), p_nom=40, **options)
    floor = dice.pick({"e_min_pu": number(0, 0.4), "standing_loss": 0.05}, {"e_min_pu": -0.3}, {})
    options = some("Store", 0.6, e_max_pu=number(0.5, 1), e_initial=number(0, 50))
    n.add("Store", "tank", bus=dice.pick(*buses), e_nom=50, **floor, **options)
    n.add("ShuntImpedance", "coil", bus="a", g=0.001)
    return n


def optimum(n):
    condition = n.optimize(log_to_console=False, solver_options={"mip_rel_gap": 0})[1]
    return n.objective if condition == "optimal" else None


def assert_same_optimum(scenario, n):
    result, cost = nashgrid.run(scenario, in_process=True), optimum(n)
    if cost is None:
        assert result.status == "infeasible"
    else:
        assert result.status == "settled", result.reason
        ours = sum(period.total_cost * period.hours for period in result.each_period)
        assert ours == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("seed", seeds(2, 60))
def test_random_networks(seed, tmp_path):
    n = random_network(seed)
    scenario = nashgrid.load(n)
    assert read_public(write(tmp_path, "iso.toml", public_toml(scenario.agenda))) == scenario.agenda
    if seed % 3 == 0:
        save, path = (n.export_to_netcdf, "n.nc") if seed % 2 else (n.export_to_csv_folder, "n")
        save(tmp_path / path)
        saved = nashgrid.load(tmp_path / path)
        assert unnamed(saved).agenda.market.participants == scenario.agenda.market.participants
        scenario = saved
    assert_same_optimum(scenario, n)


def committable_network(seed):
    dice, n = Dice(seed), pypsa.Network()
    number, series, some = dice.number, dice.series, dice.some
    n.set_snapshots(range(SNAPSHOTS))
    n.snapshot_weightings *= dice.pick(1.0, 0.5, 2.0)
    n.add("Bus", "a")
    n.add("Load", "town", bus="a", p_set=dice.rng.uniform(20, 200, SNAPSHOTS))
    n.add("Generator", "peak", bus="a", p_nom=900, marginal_cost=200)
    n.add("Generator", "sink", bus="a", p_nom=900, sign=-1, marginal_cost=5)
    n.add("Generator", "river", bus="a", p_nom=20, p_min_pu=0.5, marginal_cost=number(0, 90))
    for k in range(3):
        least, ramp = dice.pick(1.0, number(0.2, 0.5), number(0.2, 0.5)), number(0.1, 0.4)
        options = some(
            "Generator",
            0.6,
            start_up_cost=number(0, 900),
            stand_by_cost=number(0, 200),
            min_up_time=dice.pick(2, 3),
            min_down_time=dice.pick(2, 3),
        )
        options |= dice.pick(
            {}, {"up_time_before": 2}, {"up_time_before": 0, "down_time_before": 1}
        )
        switches = {"ramp_limit_start_up": least + 0.1, "ramp_limit_shut_down": least + 0.05}
        ramps = {"ramp_limit_up": ramp, "ramp_limit_down": ramp, **switches}
        options |= dice.pick({}, switches, ramps) if least < 1 else {}
        cost = series(10, 60)
        n.add(
            "Generator",
            f"g{k}",
            bus="a",
            p_nom=70,
            committable=True,
            p_min_pu=least,
            marginal_cost=cost,
            **options,
        )
    return n


@pytest.mark.parametrize("seed", seeds(2, 40))
def test_random_commitment(seed, tmp_path):
    n = committable_network(seed)
    scenario = nashgrid.load(n, commitment="optimal", mechanism="nodal", auction={"mip_gap": 0})
    assert read_public(write(tmp_path, "iso.toml", public_toml(scenario.agenda))) == scenario.agenda
    assert_same_optimum(scenario, n)


def test_a_commitment_that_we_would_read_otherwise_is_refused():
    n = small()
    n.generators.loc["g", ["committable", "ramp_limit_up", "shut_down_cost"]] = True, 0.1, 5.0
    with pytest.raises(InputError, match=r'\["ramp_limit_start_up", "shut_down_cost"\]'):
        nashgrid.load(n, commitment="optimal")
    with pytest.raises(InputError, match="give this to the reader"):
        nashgrid.load(n).with_options(commitment="optimal")


def small():
    """Components of every kind, each of which the optimum uses."""
    n = pypsa.Network()
    n.set_snapshots(range(3))
    n.add("Bus", ["a", "b"])
    n.add("Carrier", "gas")
    n.add("Generator", "g", bus="a", p_nom=90, marginal_cost=[9, 40, 20], carrier="gas")
    n.add("Generator", "peak", bus="b", p_nom=500, marginal_cost=99)
    n.add("Load", "town", bus="b", p_set=[20, 120, 70])
    n.add("Line", "l", bus0="a", bus1="b", x=0.001, r=0.0001, s_nom=20)
    n.add("Transformer", "t", bus0="a", bus1="b", x=0.1, r=0.01, s_nom=40)
    n.add("Link", "dc", bus0="a", bus1="b", p_nom=25)
    n.add("StorageUnit", ["pumps", "cell"], bus="b", p_nom=10)
    n.add("Store", ["tank", "lake"], bus="b", e_nom=10)
    n.add("ShuntImpedance", "coil", bus="a")
    return n


def inputs():
    """Every attribute that this PyPSA has in numbers or flags, as its own tables list them."""
    n = small()
    for kind, table in KNOWN.items():
        if len(n.components[kind].static) and not kind.endswith("Type"):
            given = table[table.status.str.startswith("Input") & (table.type != "string")]
            # `optimize` fails on a set capacity that cannot grow.
            yield from ((kind, key) for key in given.index if not key.endswith("nom_set"))


INPUTS = list(inputs())
# These are read with a warning, which `test_pypsa.py` checks.
NOTED = ("extendable", "cyclic_state_of_charge", "e_cyclic")


def changed(*attributes):
    n = small()
    for kind, key in attributes:
        table, default = n.components[kind].static, KNOWN[kind].default[key]
        number = -0.5 if "min_pu" in key else 0.5
        table.loc[table.index[0], key] = {bool: not default, int: 2}.get(
            KNOWN[kind].typ[key], number
        )
    return n


def test_what_is_passed_over_does_not_move_the_optimum():
    idle = re.compile(
        r"nom_m|(capital|overnight|fom|up|down|by|spill)_cost|discount|year|time|maintenance_"
        r"|per_period|q_set|v_mag|weight|length|terrain|growth|co2|cyclic_delay|parallel"
        r"|^tap_(side|position)|^[gby]$"
    )
    n = changed(*(attribute for attribute in INPUTS if idle.search(attribute[1])))
    scenario = nashgrid.load(n)
    assert (scenario.agenda, scenario.warnings) == (nashgrid.load(small()).agenda, ())
    assert_same_optimum(scenario, n)


@pytest.mark.parametrize("k", seeds(1, len(INPUTS)))
def test_each_attribute_is_read_or_refused_by_name(k):
    kind, key = INPUTS[k]
    try:
        scenario = nashgrid.load(n := changed((kind, key)))
    except InputError as error:
        assert kind in str(error)
        assert key in str(error)
    else:
        if (
            key.endswith(NOTED)
            or re.search("drops it|law of loops", str(scenario.warnings))
            or (kind, key) == ("Generator", "committable")
        ):
            assert kind in scenario.warnings[0]
        else:
            assert_same_optimum(scenario, n)


def test_an_attribute_of_a_future_release_is_refused():
    n = small()
    defaults = n.components["Generator"].defaults
    defaults.loc["novel"] = defaults.loc["weight"]
    try:
        n.generators["novel"] = [1.0, 2.0]
        with pytest.raises(InputError, match="Generator peak: `novel` is not modelled"):
            nashgrid.load(n)
    finally:
        defaults.drop("novel", inplace=True)


def test_a_file_of_a_newer_release_is_refused(tmp_path, monkeypatch):
    n = small()
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path / "n")
    assert [p.label for p in nashgrid.load(tmp_path / "n").agenda.periods] == ["0", "1", "2"]
    monkeypatch.setattr(pypsa, "__version__", "0.35.0")
    for name in ("n.nc", "n"):
        with pytest.raises(InputError, match="saved it"):
            nashgrid.load(tmp_path / name)


@needs_curves
def test_a_curve_that_is_not_a_plants_cost_is_refused():
    n = small()
    n.add("Link", "x", bus0="a", bus1="b", p_nom=9, efficiency={0.0: 0.0, 0.5: 0.9, 1.0: 0.8})
    with pytest.raises(InputError, match="Link x: a piecewise `efficiency`"):
        nashgrid.load(n)


def test_a_set_point_beyond_the_limits_is_refused():
    n = small()
    n.generators.loc["g", "p_set"] = 91
    with pytest.raises(InputError, match="Generator g: `p_set` lies beyond"):
        nashgrid.load(n)
