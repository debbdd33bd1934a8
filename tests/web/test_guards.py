"""One game with awkward names: who may see and do what, the limits, and mistakes in a form."""

import re
import ssl

import httpx
import pytest

from mechanisms.errors import InputError
from nashgrid.deploy.authority import Authority
from nashgrid.web import audience
from nashgrid.web.server import Listening, WebServer
from tests.support.games import HTTP, Page, hosted, showing

SCRIPT, FORMULA = "<script>alert(1)</script>", '=1+1"><b>'
MARKET = {
    "name": "</title><i>",
    "mechanism": "nodal",
    "plays": 9,
    "auction": {"bid_cap": 500},
    "producers": {
        SCRIPT: {"bus": "<u>", "min_mw": 10, "max_mw": 200, "cost": 13.579},
        FORMULA: {"bus": "../x", "max_mw": 200, "cost": 47.111},
        "spare": {"bus": "../x", "max_mw": 50, "cost": 88.642},
    },
    "loads": {"town": {"bus": "../x", "mw": 80}},
    "lines": {"tie": {"from": "<u>", "to": "../x", "reactance_pu": 0.1, "limit_mw": 50}},
}


@pytest.fixture(scope="module")
def links(tmp_path_factory):
    """In round 2, after a first in which the two named teams offered 21 and 60."""
    with hosted(MARKET, tmp_path_factory.mktemp("game")) as links:
        links.form(SCRIPT, 1).offer({"step 1 Price": 21})
        links.form(FORMULA, 1).offer({"step 1 Price": 60})
        links.close(1)
        links.form(SCRIPT, 2)
        yield links


def test_names_stay_text(links):
    host = Page.at(links.host).press("Reveal offers and profits")
    pages = [
        links.seats[SCRIPT],
        links.board,
        *(links.host + p for p in ("", "/links", "/debrief")),
    ]
    for page in map(Page.at, pages):
        assert SCRIPT in page.text
        assert page.tags.count("script") == 1 and not {"i", "u"} & {*page.tags}
        assert '"><b>' not in page.html
    host.press("Hide offers and profits")
    for name in ("offers.csv", "teams.csv"):
        assert f"'{FORMULA}" in {row["team"] for row in links.table(name)}


def test_the_board_shows_offers_and_profits_only_while_revealed(links):
    links.form(SCRIPT, 2).offer({"step 1 Price": 333})
    page = Page.at(links.board)
    assert "Price in round 1 21.00 to 60.00" in page.text and "50 of 50 MW, full" in page.text
    assert not re.search(r"13\.579|47\.111|88\.642|Supply offered|Profit|spare", page.html)
    host = Page.at(links.host).press("Reveal offers and profits")
    page = showing(links.board, "Supply offered", f"{SCRIPT} {50 * (21 - 13.579):.0f}")
    assert "333" not in page.text
    host.press("Hide offers and profits")
    assert "Profit" not in Page.at(links.board).text


def test_a_token_opens_only_its_own_page(links):
    base, token = links.seats["spare"].split("/seat/")
    host_token = links.host.rpartition("/")[2]
    assert re.fullmatch("[0-9a-f]{32}", token)
    wrong = [f"/host/{token}{rest}" for rest in ("", "/links", "/debrief", "/files/offers.csv")]
    wrong += [f"/seat/{x}" for x in (host_token, token[:-1], "spare", "", "%ff%00", "x?live")]
    wrong += [f"/host/{host_token}/files/{x}" for x in ("game.db", "links.json", "..%2Fgame.db")]
    assert {HTTP.get(base + path).status_code for path in wrong} == {404}
    assert HTTP.post(f"{base}/host/{token}", data={"action": "close"}).status_code == 404

    page = links.form("spare", 2)
    assert not re.search(r"[0-9a-f]{32}|13\.579|47\.111", page.html + Page.at(links.board).html)
    assert Page.at(links.seats["spare"]).headers["referrer-policy"] == "no-referrer"
    for action in ("close", "reveal", "final"):
        HTTP.post(page.url, data={**page.forms[0], "action": action, "seat": "1"})
    assert "Offer accepted" not in links.form(FORMULA, 2).text


def test_a_replaced_link_dies_and_its_seat_keeps_its_offer(links):
    old = links.seats["spare"]
    links.form("spare", 2).offer({"step 1 Price": 99})
    with HTTP.stream("GET", f"{old}?live") as stream:
        lines = stream.iter_lines()
        next(line for line in lines if line.startswith("data"))
        assert "spare here has bid" in Page.at(links.host).text
        Page.at(links.host).press("Replace link: spare")
        assert "heartbeat" not in "".join(lines)
    showing(links.host, "spare away has bid")
    links.reread()
    assert HTTP.get(old).status_code == 404
    assert links.form("spare", 2).value("step 1 Price") == "99"


@pytest.mark.parametrize(
    ("typed", "label", "why"),
    [
        *(({"step 1 Price": x}, "step 1 Price", "as a number") for x in ("", "nan", "1,000", "²")),
        ({"step 1 Price": "1e9"}, "step 1 Price", "from -500 to 500"),
        ({"step 1 Quantity": -5}, "step 1 Quantity", "0 or more"),
        ({"step 1 Quantity": 5}, "step 1 Quantity", "the least is 10"),
        ({"step 2 Quantity": 1, "step 2 Price": 400}, "step 2 Quantity", "makes 201 MW"),
        ({"step 1 Quantity": 50, "step 2 Price": 5}, "step 2 Price", "lower than"),
        ({"step 1 Quantity": "", "step 3 Price": 400}, "step 1 Quantity", "another step follows"),
    ],
)
def test_a_mistake_is_explained_beside_its_field(links, typed, label, why):
    page = links.form(SCRIPT, 2).press("Submit offer", typed)
    assert page.status == 422 and [*page.errors] == [page.field(label)]
    assert why in page.errors[page.field(label)]
    assert all(page.value(name) == str(text) for name, text in typed.items())


def test_a_form_takes_more_steps_and_a_decimal_comma(links):
    page = links.form("spare", 2).press("Add a step")
    page = page.offer({"step 1 Quantity": "12,5", "step 1 Price": "−3", "step 4 Price": 70})
    assert "spare: 12.5 MW at −3, the rest at 70 $/MWh" in page.text
    assert "Your true cost" in page.press("Offer my cost").text


def test_size_and_rate_are_limited(links, monkeypatch):
    url = links.seats[FORMULA]
    assert HTTP.post(url, content=b"x" * (256 * 1024 + 1)).status_code == 413
    assert HTTP.post(url, content=b"\xff&&==%").status_code == 409
    monkeypatch.setattr(audience, "REQUEST_BURST", 3)
    monkeypatch.setattr(audience, "REQUESTS_PER_S", 0)
    assert [HTTP.head(url).status_code for _ in range(4)][-1] == 429
    assert HTTP.head(links.board).status_code == 200


def test_a_folder_serves_one_game(links):
    with pytest.raises(InputError, match="another nashgrid is serving"), hosted(MARKET, links.out):
        pass


def test_tls_and_a_resume_with_other_costs(tmp_path):
    issued, paths = Authority.create().issue_iso(), (tmp_path / "c.pem", tmp_path / "k.pem")
    paths[0].write_bytes(issued.certificate)
    paths[1].write_bytes(issued.key)
    with pytest.raises(InputError, match="not a certificate and its key"):
        WebServer(Listening("127.0.0.1:0", *paths[::-1]))
    trust = ssl.create_default_context(cadata=issued.authority.decode())
    trust.check_hostname = False
    with hosted(MARKET, tmp_path / "game", Listening("127.0.0.1:0", *paths)) as links:
        assert links.board.startswith("https://")
        assert httpx.get(links.board, verify=trust, trust_env=False).status_code == 200
    dearer = {**MARKET["producers"], "spare": {"bus": "../x", "max_mw": 50, "cost": 90}}
    with (
        pytest.raises(InputError, match="other costs"),
        hosted(MARKET | {"producers": dearer}, links.out),
    ):
        pass


def test_a_network_without_tls_gets_a_warning(monkeypatch, caplog):
    # It binds loopback as ever, which is made to look like another address.
    monkeypatch.setattr("ipaddress.IPv4Address.is_loopback", False)
    WebServer(Listening("127.0.0.1:0"))
    assert "without TLS" in caplog.text
