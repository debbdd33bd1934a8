"""The exposure table and each producer's own account, against an independent reader."""

from dataclasses import replace

import pytest

import nashgrid
from mechanisms.model.costs import Polynomial
from mechanisms.model.exposure import Exposure
from mechanisms.model.market import Period
from producer_client.agent import Agent
from tests.disclosure.reader import answers_in, bounds, fitted_line, narrowest
from tests.support.grids import random_market
from tests.support.pools import pool
from tests.support.soak import sampled


def run_and_read(scenario, folder, **options):
    """The result, and by producer its answers and its range."""
    result = nashgrid.run(scenario, in_process=True, out=folder, **options)
    assert result.status == "settled", result.reason
    answers = answers_in(folder / "journal.db")
    parties = (p for p in scenario.agenda.market.participants if p.id in answers)
    return result, {p.id: (answers[p.id], p.min_mw, p.max_mw) for p in parties}


def test_under_any_a_reader_recovers_four_of_ieee14s_five_curves(tmp_path):
    scenario = nashgrid.load("ieee14")
    result, read = run_and_read(scenario, tmp_path, disclosure="any")
    fitted = {name: line for name, seen in read.items() if (line := fitted_line(*seen))}
    assert len(read) == 5 and len(fitted) >= 4
    for name, line in fitted.items():
        assert line == pytest.approx(scenario.producers[name].cost.coefficients[1:], rel=1e-7)
    assert fitted.keys() <= {entry.id for entry in result.disclosure if entry.exposed}


@pytest.mark.parametrize(
    "options", [{"disclosure": "any"}, {"disclosure": "least"}, {"process": "local"}], ids=str
)
@pytest.mark.parametrize("seed", sampled([2], [1, 2, 4]))
def test_the_table_and_each_producer_agree_with_the_reader(tmp_path, monkeypatch, seed, options):
    agents = {}

    def noted_agent(producer, on_failure, keeps_records):
        return agents.setdefault(producer.id, Agent(producer, on_failure, keeps_records=True))

    monkeypatch.setattr("nashgrid.launch.in_process.Agent", noted_agent)
    scenario = random_market(seed, ("linear", "quadratic"), most_buses=6)
    result, read = run_and_read(scenario, tmp_path, **options)
    assert {entry.id for entry in result.disclosure} == read.keys()
    for entry in result.disclosure:
        is_pinned = narrowest(*read[entry.id]) <= 0.02
        assert entry.exposed == (is_pinned or entry.exposed_by_outcome)
        assert ("no marginal cost" not in agents[entry.id].exposure()) == is_pinned
        marginal = scenario.producers[entry.id].cost.marginal
        floors, ceilings = bounds(*read[entry.id])
        assert all(price <= marginal(mw) + 1e-3 for mw, price in floors)
        assert all(price >= marginal(mw) - 1e-3 for mw, price in ceilings)


def test_exposure_adds_up_over_a_script():
    # 50, 150 and 50 MW: g1 sets the price, then g2 does. g3 never runs.
    scenario = pool([(Polynomial((0, slope)), 0, 100) for slope in (12, 27, 90)], 50)
    periods = tuple(Period(str(t), load_scale=scale) for t, scale in enumerate((1, 3, 1)))
    scenario = replace(scenario, agenda=replace(scenario.agenda, periods=periods))
    hours = nashgrid.run(scenario, in_process=True, disclosure="least").periods
    expected = [{"g1"}, {"g1", "g2"}, {"g1", "g2"}]
    assert [{d.id for d in hour.disclosure if d.exposed} for hour in hours] == expected
    assert [{d.id for d in hour.disclosure if d.exposed_by_outcome} for hour in hours] == expected


@pytest.mark.parametrize(
    ("answers", "is_exposed"),
    [
        ([(40, 20, 0)], True),
        ([(0, 20, 0), (100, 20.3, 0)], True),
        ([(0, 20, 0), (100, 21, 0)], False),
        # Less than 30 MW at 20, and more than 60 MW at 20.3, pin it between those outputs.
        ([(30, 20, -1), (60, 20.3, 1)], True),
        ([(60, 20, -1), (30, 20.3, 1)], False),
        # It stays at its minimum at 20, and leaves it at 20.3.
        ([(0, 20, 0), (60, 20.3, -1)], True),
        # The cost fell between periods, and the old floor says nothing of the new one.
        ([(0, 30, 0), (100, 20, 0)], False),
        ([(0, 30, 0), (100, 20, 0), (0, 19.9, 0)], True),
    ],
)
def test_what_pins_a_marginal_cost(answers, is_exposed):
    exposure = Exposure()
    for mw, price, wants in answers:
        exposure.add(mw, price, 0, 100, wants)
    assert exposure.is_exposed == is_exposed
