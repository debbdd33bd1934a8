"""Hosted games, played by a client with no script. Every figure is worked out by hand."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from pytest import approx

import nashgrid
from iso_server.history.records import Ended
from iso_server.journal.writer import read_journal
from nashgrid.web.debrief import as_played, round_alone
from nashgrid.web.offers import Bids
from nashgrid.web.saved import SavedGame
from tests.support.commands import command
from tests.support.games import HTTP, Page, first_answer, hosted, served, showing

POOL = """
mechanism = "uniform"
plays = 3
auction = { bid_cap = 100 }
[producers]
ash = { max_mw = 100, cost = 11.25 }
elm = { max_mw = 100, cost = 23.75 }
oak = { max_mw = 100, cost = 40, strategy = { name = "markup", factor = 1.5 } }
[loads]
town = { mw = 150 }
"""


@pytest.fixture
def pool(tmp_path):
    (tmp_path / "pool.toml").write_text(POOL)
    return tmp_path / "pool.toml"


def settled(period):
    return {
        row["id"]: (approx(row["mw"]), approx(row["payment"])) for row in period["participants"]
    }


def test_a_whole_game_survives_a_kill_and_settles_as_run_does(pool, tmp_path):
    out = tmp_path / "game"
    with served(pool, out) as (links, process):
        page = Page.at(links.seats["elm"])
        assert "23.75 $/MWh" in page.text and "Demand 150 MW" in page.text
        assert "11.25" not in page.html
        assert "A bot plays this seat" in Page.at(links.seats["oak"]).text
        page.offer({"step 1 Price": 30})
        first_form = page.offer({"step 1 Price": 35})
        links.close(1)
        # Ash was absent and offered its cost, so elm sells 50 MW at its own price.
        page = showing(links.seats["elm"], "Round 1: your result", "Round 2 of 3", "Submit")
        assert "Price 35.00 $/MWh Output 50 MW Paid 1,750.00 $ Profit 562.50 $" in page.text

        late = first_form.press("Submit offer", {"step 1 Price": 99})
        assert late.status == 409 and "That round has closed" in late.text
        links.form("ash", 2).offer({"step 1 Price": 50})
        Page.at(links.host).press("Start round")
        process.kill()
    before = (out / "links.json").read_text()
    back = ThreadPoolExecutor().submit(first_answer, links.seats["ash"])
    with served(pool, out) as (links, process):
        assert (out / "links.json").read_text() == before
        page = back.result()
        assert "Offer accepted" in page.text and page.value("step 1 Price") == "50"
        assert "Round 1: your result" in page.text
        links.close(2, "The round is paused")
        links.form("elm", 3)
        Page.at(links.host).press("Hand to bot: ash")
        links.close(3)
        one, two, three = links.result()["periods"]
        teams, offers = links.debrief(), links.table("offers.csv")
        rounds = links.table("rounds.csv")
        assert "What you could have made" in Page.at(links.seats["elm"]).text
        (tmp_path / "copy.db").write_bytes(HTTP.get(f"{links.host}/files/journal.db").content)
        process.terminate()
        assert process.wait() == 0

    # Elm's 35 stood in round 2, and its late 99 counted for nothing.
    assert (settled(two)["ash"], settled(two)["elm"]) == ((50, 2500), (100, 5000))
    scenario = nashgrid.load(pool).with_producer("elm", strategy="claim", price=35)
    same = nashgrid.run(scenario, in_process=True).to_dict()["periods"][0]
    assert settled(one) == settled(three) == settled(same)
    assert [
        (row["made by"], float(row["first price ($/MWh)"]))
        for row in offers
        if row["team"] == "ash"
    ] == [
        ("its cost", 11.25),
        ("the team", 50),
        ("the bot", 11.25),
    ]
    # Honest, elm sets its own cost and earns nothing. At best it just undercuts oak's 60.
    figures = [
        float(teams["elm", 1][f"{name} ($)"]) for name in ("profit", "honest profit", "best profit")
    ]
    assert figures == approx([562.5, 0, 50 * (60 - 23.75)], abs=0.1)
    # In round 2, 50 MW at 23.75 ran in place of 50 MW at 11.25.
    lost = [float(row["competitive welfare ($)"]) - float(row["welfare ($)"]) for row in rounds]
    assert lost == approx([0, 625, 0], abs=1e-6)
    assert [float(row["competitive price ($/MWh)"]) for row in rounds] == approx([23.75] * 3)
    assert command("audit", tmp_path / "copy.db").returncode == 0
    assert (out / "report.html").exists()
    assert not re.search("[0-9a-f]{32}|Traceback", (tmp_path / "serve.log").read_text())
    for name in ("links.json", "game.db"):
        assert not (out / name).stat().st_mode & 0o077


def test_the_clock_closes_a_round_unless_it_is_paused(pool, tmp_path):
    (tmp_path / "teams.csv").write_text("the lecturer's own")
    with hosted(pool, tmp_path) as links:
        assert (tmp_path / "teams.1.csv").read_text() == "the lecturer's own"
        host = Page.at(links.host).press("Set clock", {"Seconds": "soon"})
        assert host.status == 422 and "whole seconds" in host.text
        host = host.press("Set clock", {"Seconds": 60}).press("Start round").press("Pause")
        left_s = float(re.search(r'data-left="([\d.]+)"', host.html)[1])
        host = host.press("Extend by 30 s")
        assert f'data-left="{left_s + 30:.1f}"' in Page.at(links.seats["ash"]).html
        host.press("Set clock", {"Seconds": 1}).press("Close round")
        waiting = showing(links.host, "Round 2 of 3", "Start round")
        # A second press of the old page's button must not close the next round.
        assert host.press("Close round").status == 409
        (tmp_path / "copy.db").write_bytes(HTTP.get(f"{links.host}/files/journal.db").content)
        waiting.press("Start round")
        showing(links.host, "Round 3 of 3", "Start round")
        assert [row["round"] for row in links.table("rounds.csv")] == ["1", "2"]
    assert command("audit", tmp_path / "copy.db").returncode == 0


FIRMS = {
    "mechanism": "nodal",
    "horizon": 2,
    "periods": [{"label": "night", "total_mw": 50}, {"label": "peak", "total_mw": 150}] * 2,
    "producers": {
        "coal": {"max_mw": 100, "cost": 10},
        "gas": {"max_mw": 100, "cost": 50},
        "oil": {"max_mw": 100, "cost": 90, "strategy": "honest"},
    },
    "firms": {"acme": {"plants": ["coal", "gas"]}},
    "storage": {"dam": {"max_mw": 20, "capacity_mwh": 20, "final_mwh": 5, "cost": 0}},
    "loads": {"town": {"mw": 100}},
}


def test_a_firm_and_a_store_offer_for_a_horizon(tmp_path):
    with hosted(FIRMS, tmp_path / "game") as links:
        assert "A bot plays" in Page.at(links.seats["oil"]).text
        links.form("acme", 1).offer({"gas step 1 Price": 60, "gas peak": "10@55 90@70"})
        refusal = links.form("dam", 1).press("Submit offer", {"dam (charge) step 1 Quantity": 2})
        assert refusal.status == 422 and "keeps the final level of dam" in refusal.text
        links.close(1)
        # The store buys 20 MWh at 10 and sells 15 at 70. Gas makes the other 35 MW of the peak.
        assert "Profit 850.00 $" in showing(links.seats["dam"], "your result").text
        page = links.form("acme", 2)
        assert f"Profit {100 * 60 + 35 * 20:,.2f} $" in page.text
        assert page.value("gas peak") == "10@55 90@70"
        links.close(2)
        # Round 2 starts with 5 MWh in store, so the store buys only 15.
        assert "Profit 900.00 $" in showing(links.seats["dam"], "Round 2: your result").text
    # So it does when the debrief plays that round again.
    with closing(SavedGame(links.out / "game.db")) as saved:
        bids = [own for own in saved.every("bids", Bids) if own.round.period == 2]
    ended = [r for r in read_journal(links.out / "journal.db").records if isinstance(r, Ended)]
    alone = round_alone(nashgrid.load(FIRMS), 2, ended[0].endings[-1])
    again = nashgrid.run(as_played(alone, 2, bids), in_process=True)
    assert again.totals.participant("dam").profit == approx(900)


def test_a_negotiated_design_negotiates_on_the_entered_curve(tmp_path):
    market = {
        "rent": "loads",
        "producers": {
            "hill": {"bus": "west", "max_mw": 200, "cost": 10},
            "port": {"bus": "east", "max_mw": 200, "cost": {"linear": 30, "quadratic": 0.1}},
        },
        "consumers": {"mill": {"bus": "east", "max_mw": 40, "value": 80}},
        "loads": {"town": {"bus": "east", "mw": 80}},
        "lines": {"tie": {"from": "west", "to": "east", "reactance_pu": 0.1, "limit_mw": 50}},
    }
    with hosted(market, tmp_path / "game") as links:
        assert links.form("port", 1).value("step 1 Price") == ""
        steps = {"step 1 Quantity": 20, "step 1 Price": 12, "step 2 Price": 18}
        links.form("hill", 1).offer(steps)
        links.form("mill", 1).offer({"step 1 Quantity": 10, "step 2 Price": 5})
        links.close(1)
        result, teams = links.result(), links.debrief()
        assert "50 of 50 MW, full" in Page.at(links.board).text
    # The line is full, and port makes 80 + 10 − 50 MW at a marginal cost of 30 + 0.2 × 40.
    assert result["certificate"]["holds"]
    assert [bus["price"] for bus in result["buses"]] == approx([18, 38], rel=1e-3)
    assert float(teams["hill", 1]["profit ($)"]) == approx(50 * 8, rel=1e-3)
    assert float(teams["port", 1]["honest profit ($)"]) == approx(0.1 * 40**2, rel=1e-3)


def test_bots_alone_play_a_game_out(tmp_path):
    market = {
        "mechanism": "cournot",
        "strategy": {"name": "offer", "fixed_mw": 30},
        "plays": 2,
        "demand": {"kind": "linear", "choke_price": 100, "slope": 1},
        "producers": {name: {"max_mw": 100, "cost": 10} for name in "ab"},
    }
    with hosted(market, tmp_path / "game") as links:
        assert links.result()["buses"][0]["price"] == approx(40)
        # 30 MW each is Cournot's equilibrium, and the triangle that it loses is 30 × 30 / 2.
        assert float(links.debrief()["a", 2]["best profit ($)"]) == approx(900, rel=1e-4)
        assert "2 40.00 40.00 10.00 450.00" in Page.at(f"{links.host}/debrief").text


def test_each_stage_is_a_round_of_offers_and_a_restart_between_them_loses_nothing(tmp_path):
    with hosted("redispatch-game", tmp_path / "game") as links:
        day_ahead = links.form("barge", 1).offer({"step 1 Price": 24})
        links.close(1, "day-ahead")
        showing(links.seats["barge"], "Your day-ahead schedule")
    with hosted("redispatch-game", tmp_path / "game") as links:
        page = showing(links.seats["barge"], "Round 1 of 4, redispatch", "Submit offer")
        assert "day 1 barge 40 40.00" in page.text and "your cost stands" in page.text
        assert day_ahead.press("Submit offer").status == 409
        links.close(1, "redispatch")
        # It sold 40 MW at 40, and bought them back at the north's 25 without running.
        page = showing(links.seats["barge"], "Round 1: your result", "Round 2 of 4, day-ahead")
        assert "Output 0 MW Paid 600.00 $ Profit 600.00 $" in page.text
        assert "1,600.00 −1,000.00" in page.text
        assert "north 25.00; south 50.00" in Page.at(links.board).html


def test_one_real_time_offer_serves_a_periods_intervals_and_no_future_shows(tmp_path):
    lull = [{"ranges_mw": {"wind": [0, 61.5]}}, {"ranges_mw": {"wind": [0, 23.25]}}]
    market = {
        "mechanism": "nodal",
        "periods": [{"real_time": lull}],
        "producers": {"wind": {"max_mw": 80, "cost": 0}, "gas": {"max_mw": 100, "cost": 50}},
        "loads": {"town": {"mw": 100}},
    }
    with hosted(market, tmp_path / "game") as links:
        assert not re.search(
            r"61\.5|23\.25", links.form("wind", 1).text + Page.at(links.board).text
        )
        links.close(1, "day-ahead")
        assert "23.25" not in showing(links.seats["wind"], "real-time", "0 to 61.5 MW").text
        showing(links.seats["gas"], "day-ahead schedule").offer({"step 1 Price": 70})
        links.close(1, "real-time")
        extra_mw = 80 - (61.5 + 23.25) / 2
        showing(links.seats["gas"], f"total profit is {20 * extra_mw:.2f} $")


def test_an_offer_of_three_parts(tmp_path):
    block = {"min_mw": 50, "max_mw": 50, "cost": {"constant": 100, "linear": 10}, "start_cost": 200}
    market = {
        "mechanism": "pay-as-bid",
        "commitment": "optimal",
        "producers": {"block": block | {"initial_h": -1}, "gas": {"max_mw": 100, "cost": 40}},
        "loads": {"town": {"mw": 80}},
    }
    with hosted(market, tmp_path / "game") as links:
        page = links.form("block", 1)
        assert "a start costs 200 $" in page.text and "10 $/MWh and 100 $/h" in page.text
        assert page.press("Submit offer", {"Start": -1}).errors.keys() == {page.field("Start")}
        page.offer({"step 1 Price": 12, "Start": 450})
        links.close(1)
        # Its no-load part stays true, so it gains 2 on each MW and 250 on the start.
        showing(links.seats["block"], "Paid 1,150.00 $ Profit 350.00 $")
