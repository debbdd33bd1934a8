"""Who runs and the reserves, in the terminal, on the page and in CSV."""

import csv

import pytest
from rich.console import Console

import nashgrid
from nashgrid.report.views.terminal import print_result

# Steam is needed in the first hour and the last two, and is too large for the second.
DAY = {
    "mechanism": "nodal",
    "commitment": "optimal",
    "horizon": 4,
    "periods": [{"total_mw": mw, "label": f"h{k}"} for k, mw in enumerate((160, 40, 160, 160))],
    "producers": {
        "river": {"max_mw": 120, "cost": 15},
        "<b>$steam$": {"min_mw": 50, "max_mw": 100, "cost": 25, "start_cost": 900, "initial_h": 2},
    },
    "loads": {"town": 160},
    "reserves": {"spin": {"mw": 70, "shortfall_price": 4}},
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    return nashgrid.run(DAY, in_process=True, out=folder), folder


def test_the_terminal_says_who_is_on_when_and_what_is_held(written):
    console = Console(width=100, record=True)
    print_result(written[0], console)
    lines = [" ".join(line.split()) for line in console.export_text().splitlines()]
    # Its cost is 3 × 1,250 + 900, and it earns 3 × 50 × (19 + 4).
    assert any(line.startswith("<b>$steam$ h0, h2 to h3 37.50 1,200.00") for line in lines)
    # While steam runs, 60 MW are spare.
    assert "spin 62.50 3.000 4.000 30.00" in lines


def test_the_page_draws_both_and_keeps_names_as_text(written):
    page = (written[1] / "report.html").read_text()
    assert "Who is on when" in page
    assert "Reserve held, and its price" in page
    assert "<b>$steam$" not in page


def test_the_tables_have_each_period(written):
    def column(table, title):
        with (written[1] / f"{table}.csv").open(newline="") as file:
            return [row[title] for row in csv.DictReader(file)]

    assert column("commitment", "on")[1::2] == ["True", "False", "True", "True"]
    assert [*map(float, column("reserves", "held (MW)"))] == pytest.approx([60, 70, 60, 60])
