"""The ready games' teaching notes, and a saved game of the first format."""

import re
import shutil
from pathlib import Path

import pytest
from pytest import approx

import nashgrid
from mechanisms.errors import InputError
from nashgrid.web.offers import Bids, SeatOffer
from nashgrid.web.saved import SavedGame
from tests.support.games import hosted, showing

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests" / "samples" / "game_v1"


def test_the_notes_give_the_games_competitive_prices():
    notes = (ROOT / "docs" / "how-to" / "teaching.md").read_text()
    rows = [[*map(float, re.findall(r"\| (\d+)(?= \|)", line))] for line in notes.splitlines()]
    played = []
    for game, buses in (("pricing-game", ["1"]), ("congestion-game", ["hills", "coast", "city"])):
        for period in nashgrid.run(game, in_process=True).periods[::2]:
            played.append(approx([-period.dispatch_mw["town"], *map(period.prices.get, buses)]))
    assert [row for row in rows if row] == played


def test_a_saved_game_resumes_with_its_links_and_offers(tmp_path):
    # The sample has no journal, since those have samples of their own.
    out = Path(shutil.copytree(SAMPLE, tmp_path / "game"))
    saved = SavedGame(out / "game.db")
    token = saved.get("token", str, "", ("seat", "ash"))
    assert {own.plants[0].prices[0] for own in saved.every("bids", Bids)} == {15, 30}
    saved.put("port", 0)
    saved.close()
    with hosted(out / "scenario.toml", out) as links:
        assert links.seats["ash"].endswith(f"/{token}")
        showing(links.seats["ash"], "ash: all at 27 $/MWh")


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:5000],
        lambda data: b"text" * 99,
        lambda data: data.replace(b"steps", b'"'),
    ],
)
def test_a_damaged_game_is_refused_by_name(tmp_path, damage):
    (tmp_path / "game.db").write_bytes(damage((SAMPLE / "game.db").read_bytes()))
    with pytest.raises(InputError, match=r"game\.db: .*saved game"):
        SavedGame(tmp_path / "game.db").every("offer", SeatOffer)
