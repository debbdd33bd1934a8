"""`producer --web`, `--board`, and the commands without the extra."""

import json
import subprocess
import sys

from pytest import approx

import nashgrid
from tests.support.commands import Deployment, finished, logged, start
from tests.support.games import Page, showing

MARKET = {
    "mechanism": "pay-as-bid",
    "plays": 2,
    "producers": {"solo": {"max_mw": 100, "cost": 21.5}},
    "loads": {"town": {"mw": 60}},
}


def test_a_lone_seat_bids_to_an_iso_that_shows_a_board(tmp_path):
    market = Deployment(nashgrid.load(MARKET).with_options(answer_timeout_s=600), tmp_path)
    flags = ("--json", "--web", "127.0.0.1:0")
    try:
        seat = market.producer("solo", flags)
        url = logged(seat, r"http://\S+")[0]
        page = Page.at(url)
        assert "Waiting for the market" in page.text and "21.5 $/MWh" in page.text
        iso = market.iso("--board", "127.0.0.1:0")
        board = logged(iso, r"http://\S+")[0]
        showing(board, "Round 1 of 2", "Waiting for solo")
        showing(url, "Submit offer").offer({"step 1 Price": 30})
        seat.kill()
        seat.wait()

        seat = market.producer("solo", (*flags, "--market", market.folder / "iso" / "market.toml"))
        assert logged(seat, r"http://\S+")[0] == url
        page = showing(url, "Offer accepted", "Demand 60 MW", "Submit offer")
        page.press("Submit and finish the round")
        page = showing(url, "Round 2 of 2", "Profit 510.00 $", "Submit offer")
        page.press("Submit and finish the round", {"step 1 Price": 40})
        showing(url, "The game is over. Your total profit is 1,620.00 $")
        assert "21.5" not in showing(board, "The market has closed", "round 2 40.00").text
        for process in (seat, iso):
            logged(process, "stays up")
            process.terminate()
        status, ending, _ = finished(seat)
        assert (status, finished(iso)[0]) == (0, 0)
        assert [period["payment"] for period in ending["periods"]] == approx([1800, 2400])
    finally:
        market.close()


def test_run_shows_a_board(tmp_path):
    with start("run", "congestion-game", "--json", "--board", "127.0.0.1:0") as run:
        try:
            page = showing(logged(run, r"http://\S+")[0], "The market has closed")
            assert "150 of 150 MW, full" in page.text and "Profit" not in page.text
            assert json.loads(run.stdout.readline())["status"] == "settled"
            logged(run, "stays up")
        finally:
            run.terminate()
    assert run.returncode == 0


def test_without_the_extra_the_error_says_how_to_get_it(tmp_path):
    code = "import sys; sys.modules['starlette'] = None; from nashgrid.cli import main; main()"
    words = [sys.executable, "-c", code, "serve", "pricing-game"]
    done = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2 and 'pip install ".[web]"' in done.stderr
