"""What a mechanism may settle, given the physics that it says it keeps."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nashgrid
from iso_server.journal.inspection import inspect_journal
from iso_server.journal.writer import JournalError
from mechanisms import registry
from mechanisms.interface import Mechanism, Outcome
from mechanisms.sealed.nodal import Nodal
from mechanisms.sealed.seats import MarketPriceSeat
from tests.horizon.days import one_bus, plant, run

PAGE = (Path(__file__).parents[2] / "docs/how-to/own-mechanism.md").read_text()


def line(start, end, **keys):
    return {"from": start, "to": end, "reactance_pu": 0.1, **keys}


def radial(**tie):
    return {
        "lines": {"tie": line("north", "south", limit_mw=100) | tie},
        "producers": {"hydro": plant(300, 10, bus="north"), "gas": plant(300, 50, bus="south")},
        "loads": {"city": {"bus": "south", "mw": 250}},
    }


def triangle():
    """Two thirds of what a sends to c take the direct line."""
    return {
        "lines": {"ab": line("a", "b"), "bc": line("b", "c"), "ac": line("a", "c", limit_mw=80)},
        "producers": {"hydro": plant(300, 10, bus="a"), "gas": plant(300, 50, bus="c")},
        "loads": {"city": {"bus": "c", "mw": 150}},
    }


@pytest.fixture
def install(monkeypatch):
    def as_mine(entry):
        monkeypatch.setitem(registry.MECHANISMS, "mine", entry)

    return as_mine


def from_the_manual(number):
    names = {}
    exec(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[number], names)
    return names["ENTRY"]


def tampered(**changes):
    class Tampered(Nodal):
        def outcome(self, profile, multipliers):
            honest = super().outcome(profile, multipliers)
            return replace(honest, **{k: np.array(v, float) for k, v in changes.items()})

    return registry.Entry(Tampered, MarketPriceSeat)


def overloads(result):
    return {line.id: (pytest.approx(line.mw), line.limit_mw) for line in result.overloaded_lines}


@pytest.mark.parametrize("reactance_pu", [0.1, 0])
def test_a_plug_in_that_does_not_say_settles_and_lists_its_overloads(install, reactance_pu):
    install(from_the_manual(0))
    result = run(radial(reactance_pu=reactance_pu), mechanism="mine")
    assert result.status == "settled"
    assert overloads(result) == {"tie": (250, 100)}
    assert any("tie" in note for note in result.notes)


@pytest.mark.parametrize("mechanism", ["uniform", "bertrand", "pool-inelastic"])
def test_a_design_that_ignores_the_lines_lists_its_overloads(mechanism):
    assert overloads(run(triangle(), mechanism=mechanism)) == {"ac": (100, 80)}


def test_overloads_are_told_by_period():
    day = triangle() | {"horizon": 2, "periods": [{"load_scale": 0.5}, {}]}
    assert [*map(overloads, run(day, mechanism="uniform").periods)] == [{}, {"ac": (100, 80)}]


def test_a_plug_in_that_claims_the_lines_is_held_to_them(install):
    entry = from_the_manual(0)
    entry.rules.keeps_lines = True
    install(entry)
    result = run(radial(), mechanism="mine")
    assert (result.status, result.participants) == ("not_converged", ())
    assert "the limit of line tie by 150 MW" in result.reason


@pytest.mark.parametrize(
    ("changes", "broken"),
    [
        ({"mw": [120, 40, -150]}, "the balance of bus c by 10 MW"),
        ({"mw": [120, 0, -120]}, "the range of city by 30 MW"),
        ({"mw": [150, 0, -150], "line_mw": [50, 50, 100]}, "the limit of line ac by 20 MW"),
        ({"mw": [150, 0, -150], "line_mw": [70, 70, 80]}, "the law of loops"),
        ({"payment": [np.nan, 0, 0]}, "not a number"),
    ],
)
def test_no_money_moves_on_an_unphysical_schedule(install, changes, broken):
    install(tampered(**changes))
    result = run(triangle(), mechanism="mine")
    assert (result.status, result.participants) == ("not_converged", ())
    assert broken in result.reason


def test_a_ramp_is_checked(install):
    install(tampered(mw=[10, 0, -10, 90, 0, -90]))
    plants = {"slow": plant(100, 10, ramp_mw_per_h=30), "fast": plant(100, 50)}
    assert (
        "the ramp of slow into period 2 by 50 MW"
        in run(one_bus([10, 90], plants), mechanism="mine").reason
    )


def test_audit_repeats_the_check(install, tmp_path):
    entry = from_the_manual(0)
    install(entry)
    run(radial(), mechanism="mine", out=tmp_path)
    inspect_journal(tmp_path / "journal.db")
    entry.rules.keeps_lines = True
    with pytest.raises(JournalError, match="the limit of line tie"):
        inspect_journal(tmp_path / "journal.db")


def test_the_manuals_plug_in_reuses_the_dispatch(install):
    install(from_the_manual(1))
    result = run(radial(), mechanism="mine")
    assert result.dispatch_mw == pytest.approx({"hydro": 100, "gas": 150, "city": -250})
    assert result.participant("hydro").charges == pytest.approx({"energy": 1000, "bonus": 200})
    assert result.participant("city").charges == pytest.approx({"energy": -8500, "bonus": -500})


def test_a_plug_in_of_release_0_2_still_finds_each_bus_of_a_horizon_by_name(install):
    class ByName(Mechanism):
        processes, features = ("sealed",), frozenset({"links"})

        def terms(self, n):
            return {"bid_cap": np.array([1000.0])}

        def check(self, n, message):
            return

        def outcome(self, profile, multipliers):
            grid, parties = self.market.grid, self.market.participants
            price = np.arange(len(grid.buses), dtype=float)
            self.price = price[[grid.bus_index[party.bus] for party in parties]]
            mw = np.array([{"north": 0, "south": 250}[p.bus[:5]] * p.has_choice for p in parties])
            mw = mw - [party.load_mw for party in parties]
            return Outcome(mw, self.price * mw, price)

        def settled_views(self, profile, outcome):
            return lambda n: {"mw": outcome.mw[n : n + 1], "price": self.price[n : n + 1]}

    install(registry.Entry(ByName, MarketPriceSeat))
    result = nashgrid.run(
        radial() | {"horizon": 2, "periods": [{}, {}]}, mechanism="mine", in_process=True
    )
    assert [period.participant("gas").payment for period in result.periods] == [250, 750]
