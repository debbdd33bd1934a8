"""A whole game in Chromium, with one team on a phone and one at a desk."""

import pytest

from tests.support.browser import CHROMIUM, DESKTOP, PHONE, chromium, opened, press, see
from tests.support.games import hosted

MARKET = {
    "mechanism": "nodal",
    "plays": 2,
    "auction": {"bid_cap": 100},
    "producers": {
        "hill": {"bus": "west", "max_mw": 200, "cost": 10},
        "port": {"bus": "east", "max_mw": 200, "cost": 30},
    },
    "loads": {"town": {"bus": "east", "mw": 80}},
    "lines": {"tie": {"from": "west", "to": "east", "reactance_pu": 0.1, "limit_mw": 50}},
}
FITS = "document.documentElement.scrollWidth <= innerWidth"


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_a_whole_game(tmp_path):
    faults = []
    with hosted(MARKET, tmp_path / "game") as links, chromium() as browser:
        phone = opened(browser, links.seats["hill"], PHONE, faults)
        desk = opened(browser, links.seats["port"], DESKTOP, faults)
        host = opened(browser, links.host, DESKTOP, faults)
        board = opened(browser, links.board, DESKTOP, faults)

        # News from the server must not disturb what is being typed, and the picture follows it.
        line = phone.locator("#picture-0 polyline.offer")
        drawn = line.get_attribute("points")
        phone.get_by_label("step 1 Quantity").fill("120")
        phone.get_by_label("step 1 Price").fill("2o")
        press(host, "Start round")
        see(phone, "The round is open")
        press(phone, "Submit offer")
        see(phone, "Enter the price as a number")
        assert phone.evaluate("document.activeElement.value") == "2o"
        phone.get_by_label("step 1 Price").fill("25")
        phone.locator(f"#picture-0 polyline.offer:not([points='{drawn}'])").wait_for(
            state="attached"
        )
        press(phone, "Submit offer")
        see(phone, "hill: 120 MW at 25 $/MWh")
        phone.reload()
        assert phone.get_by_label("step 1 Price").input_value() == "25"
        assert phone.evaluate(FITS)

        # By keyboard alone, and seen in a second tab.
        second = desk.context.new_page()
        second.goto(desk.url)
        for key in ("Tab", "Tab", "Tab", "Control+a", "5", "0", "Enter"):
            desk.keyboard.press(key)
        see(second, "port: 200 MW at 50 $/MWh")
        second.close()
        see(board, "2 of 2 teams have offered")

        phone.context.set_offline(True)
        see(phone, "Disconnected")
        host.get_by_role("button", name="Close round").dblclick(delay=300)
        see(board, "25.00 to 50.00")
        phone.context.set_offline(False)
        see(phone, "Round 2 of 2")
        assert "750.00" in phone.locator("#result").inner_text()
        assert not phone.get_by_text("Disconnected").count()

        press(phone, "Offer my cost")
        see(host, "1 of 2 teams have offered")
        press(host, "Close round")
        see(desk, "Your total profit is 1,200.00 $")
        press(host, "Reveal offers and profits")
        see(board, "Profit so far")
        # Port could have asked the cap of 100 for its 30 MW.
        see(desk, "2,100.00")
        assert phone.evaluate(FITS) and board.evaluate("document.body.scrollHeight <= innerHeight")
        press(host, "Replace link : hill")
        see(phone, "This link does not work")
    assert faults == []
