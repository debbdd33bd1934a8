"""Scenario files: what they say, and what is said about their mistakes."""

import math
import re
from dataclasses import fields
from pathlib import Path
from typing import get_args

import pytest

from iso_server.settings import Agenda, Settings
from mechanisms.errors import InputError
from mechanisms.model.assets.plant import Participant
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from mechanisms.model.demand import Demand, TableDemand
from mechanisms.model.grid import Grid, Line
from mechanisms.model.market import AuctionRules, Market, Period
from mechanisms.model.priors import NormalPrior, Prior, UniformPrior
from nashgrid.files import load, read_producer, schema
from nashgrid.scenario import Scenario
from producer_client.producer import Producer, Recipe
from tests.support import key_tables
from tests.support.awkward import TRIANGLE
from tests.support.files import SAVED, ranges, read, refusal, write

SAMPLE = Path(__file__).parents[1] / "samples" / "scenario_v1.toml"
POOL = """\
[producers]
a = { max_mw = 5, cost = 10 }
b = { max_mw = 5, cost = 20 }
[loads]
town = 6
"""


def test_the_sample_of_format_1():
    lines = (
        Line("ab", "a", "b", 0.1, 0.01, 80, 0.95),
        Line("b3", "b", "3", 0.2, shift_rad=math.pi / 2, max_angle_rad=0.123456789),
    )
    participants = (
        Participant("coal", "a", 10, 200, NormalPrior(10, 30, 20, 4)),
        Participant("gas", "3", 0, 90),
        Participant("mill", "b", -30, -5),
        Participant("town", "b", -100, -100),
        Participant("roofs", "3", 20, 20),
    )
    grid, demand = Grid(("a", "b", "3"), lines, 50, ("b",)), TableDemand(((0, 90), (40, 0)))
    auction = AuctionRules(bid_cap=500, default_prior=UniformPrior(5, 60))
    market = Market("Sample", grid, participants, "nodal", True, demand, auction, 7)
    periods = (
        Period("2026-01-15 17:30", 0.5, 1.0, ("town", "roofs")),
        Period("2026-01-15 18:00", 0.5, 1.5, ("town", "roofs"), {"gas": (0, 70)}),
    )
    gas = PiecewiseLinear(((0, 0), (50, 1500), (90, 3100)))
    producers = (
        Producer("coal", Polynomial((5, 20, 0, 0.001)), Recipe("markup", None, {"factor": 1.5})),
        Producer("gas", gas, Recipe("markup"), {1: Polynomial((0, 55))}),
        Producer("mill", Polynomial((0, 70, 0.5)), Recipe("markup")),
    )
    agenda = Agenda(market, periods, Settings(tolerance=1e-5, on_absence="continue"))
    assert load(SAMPLE) == Scenario(agenda, {producer.id: producer for producer in producers})


def test_a_pool_is_one_bus(tmp_path):
    market = read(tmp_path, "pool.toml", POOL).agenda.market
    assert (market.name, market.grid) == ("pool", Grid(("1",)))
    assert ranges(market) == {"a": (0, 5), "b": (0, 5), "town": (-6, -6)}


def test_a_value_by_points_is_minus_a_cost(tmp_path):
    text = POOL + "[consumers]\nc = { max_mw = 9, value.points = [[0, 0], [2, 100], [9, 170]] }"
    cost = read(tmp_path, "a.toml", text).producers["c"].cost
    assert (cost.value(-2), cost.marginal(-1), cost.marginal(-5)) == (-100, 50, 10)


def test_entries_change_only_what_they_give(tmp_path):
    (tmp_path / "grids").mkdir()
    write(tmp_path, "grids/t.m", TRIANGLE.text())
    write(tmp_path, "first.toml", "case = 'grids\\t.m'\nlines.l2.limit_mw = 70\nseed = 3")
    text = """base = "first.toml"
load_scale = 0.5
lines.l1.remove = true
loads.load2 = 40
producers.g1.max_mw = 99
producers.g2.remove = true
producers.wind = { bus = 3, max_mw = inf, cost = 0 }"""
    scenario = read(tmp_path, "a.toml", text)
    market = scenario.agenda.market
    assert market.seed == 3
    assert market.grid.lines == (Line("l2", "1", "3", 0.1, limit_mw=70), Line("l3", "2", "3", 0.1))
    assert list(ranges(market).items()) == [
        ("g1", (0, 99)),
        ("wind", (0, 2 * (99 + 20 + 90))),
        ("load2", (-20, -20)),
        ("load3", (-90, -90)),
    ]
    assert scenario.producers["g1"].cost == Polynomial((0, 10, 0.01))


def test_a_users_file_is_found_but_not_run(tmp_path):
    code = write(tmp_path, "mine.py", "raise SystemExit")
    text = '[producers]\na = { max_mw = 1, strategy = { file = "mine.py", class = "M", n = [1] } }'
    producer = read(tmp_path, "a.toml", text).producers["a"]
    assert producer == Producer("a", None, Recipe("M", code.resolve(), {"n": [1]}))


def test_plays_are_repeats(tmp_path):
    once = read(tmp_path, "a.toml", POOL)
    assert read(tmp_path, "a.toml", "plays = 3\n" + POOL) == once.repeated(3)


@pytest.mark.parametrize("way", SAVED)
def test_encodings(tmp_path, way):
    assert read(tmp_path, "a.toml", SAVED[way]("# café\n" + POOL)) == read(tmp_path, "a.toml", POOL)


def test_a_guessed_spelling_is_pointed_out(tmp_path):
    scenario = read(tmp_path, "a.toml", POOL.replace("town", '"Süd"').encode("cp1252"))
    assert "Süd" in ranges(scenario.agenda.market)
    assert "save it as UTF-8" in scenario.warnings[0]


def first(entry):
    return POOL.replace("a = { max_mw = 5, cost = 10 }", entry)


def on_grid(text):
    return f'base = "ieee14"\n{text}'


REFUSED = {
    "line 1: mechanisn: unknown key 'mechanisn'; did you mean 'mechanism'?": "mechanisn = 1",
    "line 2: producers.a.Max_MW: unknown key 'Max_MW'; did you mean 'max_mw'?": first("a.Max_MW=1"),
    "unknown mechanism 'netwrk'; did you mean 'network'?": "mechanism = 'netwrk'",
    "line 1: format: this nashgrid reads format 1": "format = 2\nnew_key = 1",
    "`tolerance` belongs under [session]": "tolerance = 0.1",
    "line 2: session.losses: `losses` belongs at the top": "[session]\nlosses = true",
    "line 3: session.stiffness: stiffness must be": "[session]\n\nstiffness = -1",
    "did you mean 'guided'?": "session.process = 'guidd'",
    "losses: expected true or false, not 1": "losses = 1",
    "max_mw: expected a number, not '5'": first("a = { max_mw = '5' }"),
    "max_mw: expected a number within": first("a = { max_mw = nan }"),
    "line 5: loads.town.mw: expected a value": POOL.replace("6", "nan"),
    "producers.a: `max_mw` is required": first("a = { cost = 1 }"),
    "line 2: producers.a: a needs a `cost`": first("a = { max_mw = 1 }"),
    "min_mw (2) must be no more than max_mw (1)": first("a = { max_mw = 1, min_mw = 2 }"),
    "did you mean 'quadratic'?": first("a = { max_mw = 1, cost.quadratc = 1 }"),
    "line 2: producers.a.cost: the cost is not convex": first("a = {max_mw=1, cost.cubic=-1}"),
    "cannot be given together": first("a = { max_mw = 1, cost = {linear=1, points=[]} }"),
    "cost.points[2][2]: expected a finite": first("a = {max_mw=1, cost.points=[[0,0],[1,inf]]}"),
    "did you mean 'markup'?": "strategy = 'markupp'",
    "did you mean 'factor'?": "strategy = { name = 'markup', factr = 2 }",
    "line 1: strategy: ": "strategy = { name = 'markup', factor = -2 }",
    "strategy.file: there is no Python file": "strategy = { file = 'no.py', class = 'A' }",
    "did you mean 'linear'?": "demand.kind = 'Linear'",
    "needs `slope`": "demand = { kind = 'linear', choke_price = 5 }",
    "line 2: auction.default_prior: ": "[auction]\ndefault_prior = {kind='uniform',low=5,high=1}",
    "line 5: loads.demand: the id 'demand' stands for": POOL.replace("town", "demand")
    + "[demand]\nkind = 'logarithmic'\nweight = 1",
    "line 5: loads.a: the id 'a' is already that of a producer": POOL.replace("town", "a"),
    "line 3: not valid TOML: a key or id is given twice": POOL.replace("b =", "a ="),
    "an id cannot be empty": POOL.replace("town", '""'),
    "control or invisible": POOL.replace("town", '"\\u001b[31m"'),
    "longer than 64": POOL.replace("town", "x" * 65),
    "line 5: not valid TOML: Expected newline": POOL.replace("6", "6,5"),
    "decimal point": POOL.replace("6", "6,5"),
    "put text in quotes": "mechanism = network",
    "no line reaches this bus": "loads = { a = {bus=1, mw=1}, b = {bus=2, mw=1} }",
    "to change one that exists, did you mean 'g1'?": on_grid("producers.G1.cost = 5"),
    "`bus` is required": on_grid("loads.new = 5"),
    "lines.l1.to: unknown bus '99'": on_grid("lines.l1.to = 99"),
    "joins bus '1' to itself": on_grid("lines.l1.to = 1"),
    "a new line needs `reactance_pu`": "lines.x = { from = 1, to = 2 }",
    "not both": on_grid("lines.l1 = { shift_deg = 1, shift_rad = 1 }"),
    "'g2' is not": on_grid("order = ['g1']"),
    "line 1: case: ": "case = 'missing.m'",
    "builds on itself": "base = 'a.toml'",
    "no producer and no load": "",
    "line 2: nested past the limit": "\na = " + "[" * 5000,
    "line 1: nested past the limit": "a" + ".a" * 50_000 + " = 1",
    "too many digits": "seed = " + "9" * 5000,
    "line 6: periods[2].hourz": "description = '''\n[[x]] # \n'''\nperiods = [\n{},\n{hourz=1}]",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_place_and_the_cause(tmp_path, cause):
    assert cause in refusal(tmp_path, "a.toml", REFUSED[cause])


def test_bases_have_a_depth_limit(tmp_path):
    for k in range(12):
        write(tmp_path, f"{k}.toml", f"base = '{k + 1}.toml'")
    assert "limit of 8" in refusal(tmp_path, "a.toml", "base = '0.toml'")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("iee14", "did you mean 'ieee14'?"),
        ("ieee14.toml", "did you mean the example 'ieee14'?"),
        (str(SAMPLE).replace("v1", "v2"), "scenario_v1.toml'?"),
        (SAMPLE.with_suffix(".csv"), "expected a scenario (.toml)"),
        ("x" * 5000 + ".m", "no such file"),
        (5, "not int"),
    ],
    ids=range(6),
)
def test_sources_that_cannot_be_found(source, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        load(source)


def test_the_schema_covers_the_settings_and_the_auction():
    for section, record in (
        (schema.SessionSection, Settings),
        (schema.AuctionSection, AuctionRules),
    ):
        assert set(section.model_fields) == {field.name for field in fields(record)}


@pytest.mark.parametrize("page", key_tables.PAGES, ids=lambda page: page.name)
def test_the_manual_is_current_and_its_examples_load(tmp_path, page):
    text = page.read_text("utf-8")
    assert text == key_tables.current(page), "run python -m tests.support.key_tables"
    for block in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        path = write(tmp_path, "a.toml", block)
        assert read_producer(path).cost if "\nid =" in block else load(path).producers


def test_the_manual_shows_each_prior_and_demand_curve(tmp_path):
    shown = re.findall(r'`(\{ kind = "(.*?)".*?)`', key_tables.PAGES[0].read_text("utf-8"))
    priors, curves = ([option.kind for option in get_args(union)] for union in (Prior, Demand))
    assert sorted(kind for _, kind in shown) == sorted(priors + curves)
    for table, kind in shown:
        key = "auction.default_prior" if kind in priors else "demand"
        market = read(tmp_path, "a.toml", f"{key} = {table}\n{POOL}").agenda.market
        assert (market.demand or market.auction.default_prior).kind == kind
