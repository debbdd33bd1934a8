"""The pages, as text and as Chromium lays them out."""

import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import matplotlib
import pytest

from nashgrid import InputError
from nashgrid.report.toolkit.blocks import Fact, Section
from nashgrid.report.toolkit.chart import drawing, legend
from nashgrid.report.toolkit.page import render_page
from nashgrid.report.views.charts.grid_map import grid_map
from nashgrid.report.views.charts.timeline import timeline
from nashgrid.report.views.result_page import result_page
from nashgrid.result import Result
from nashgrid.result_data import BusResult
from tests.report.by_hand import LINKED, party

# A report allows no script of its own, so a page around it does the measuring.
MEASURE = """<body><script>
onload = () => {
  const seen = {};
  for (const frame of document.querySelectorAll("iframe")) {
    const page = frame.contentDocument, all = query =>
      [...page.querySelectorAll(query)].filter(shape => shape.checkVisibility());
    const escapes = shape => {
      const a = shape.getBoundingClientRect(), b = shape.closest("svg").getBoundingClientRect();
      return a.left < b.left - 2 || a.right > b.right + 2
        || a.top < b.top - 2 || a.bottom > b.bottom + 2;
    };
    seen[frame.name] = {
      title: page.querySelector("h1").innerText,
      sections: all("h2").map(h => h.innerText),
      cells: all("td").slice(0, 500).map(cell => cell.textContent),
      labels: all("svg text").map(text => text.textContent),
      chartHeights: all("svg").map(svg => svg.getBoundingClientRect().height),
      buses: all(".buses > *").length,
      congested: all(".congested").length,
      clipped: all("svg text, .buses > *").filter(escapes).map(shape => shape.textContent),
      overflows: [page.documentElement, ...all(".table")].some(e => e.scrollWidth > e.clientWidth),
      foreign: all("script, b, i, link, img, iframe, [src]").length,
      out: all(".out, .dc").map(line => line.textContent),
      details: [all("h3")[0]?.innerText],
    };
    for (const tab of all(".tabs > label")) {
      tab.click();
      seen[frame.name].details.push(...all(".tabs > div > h3:first-child").map(h => h.innerText));
    }
  }
  document.body.textContent = JSON.stringify(seen);
};
</script>"""


@pytest.fixture(scope="module")
def page(played):
    return cache(lambda name: result_page(played(name)))


@pytest.fixture(scope="module")
def browse(tmp_path_factory):
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (browser := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH")

    def measure(pages):
        folder = tmp_path_factory.mktemp("browser")
        for name, text in pages.items():
            (folder / f"{name}.html").write_text(text, encoding="utf-8")
        frames = (f'<iframe name="{n}" src="{n}.html" width="1000"></iframe>' for n in pages)
        (folder / "index.html").write_text(MEASURE + "".join(frames))
        flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
        flags += " --disable-background-networking --disable-component-update"
        flags += " --allow-file-access-from-files"
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags += " --no-sandbox"
        profile, index = f"--user-data-dir={folder / 'profile'}", (folder / "index.html").as_uri()
        done = subprocess.run(
            [browser, *flags.split(), profile, index], capture_output=True, check=True, timeout=180
        )
        seen = json.loads(html.unescape(re.search("<body>(.*)</body>", done.stdout.decode())[1]))
        for name, found in seen.items():
            assert (found["clipped"], found["overflows"], found["foreign"]) == ([], False, 0), name
            assert min(found["chartHeights"]) > 100, name
        return seen

    return measure


@pytest.fixture(scope="module")
def seen(browse, page):
    names = ("ieee14", "day", "names", "named-script", "elastic-pool", "two-bus", "short", "script")
    plants = tuple(party(f"{k}_WIDE_NAME_OF_A_PLANT", "west", 9, 10, "producer") for k in range(9))
    crowded = replace(
        LINKED, periods=tuple(replace(p, participants=plants) for p in LINKED.periods)
    )
    by_hand = {"linked": result_page(LINKED), "crowded": result_page(crowded)}
    return browse(by_hand | {name: page(name) for name in names})


def test_a_network_page_shows_the_grid_and_the_proof(seen):
    found = seen["ieee14"]
    assert (found["buses"], found["congested"]) == (14, 1)
    assert found["sections"] == [
        *("Prices", "Binding lines", "Dispatch and payments"),
        *("Convergence", "Certificate", "Disclosure"),
    ]
    assert {"energy", "rent share", "congested line"} < set(found["labels"])


def test_a_page_has_only_the_sections_that_apply(seen):
    assert seen["elastic-pool"]["buses"] == 0
    assert "Binding lines" not in seen["elastic-pool"]["sections"]
    assert not {"Convergence", "Disclosure"} & set(seen["two-bus"]["sections"])
    assert seen["short"]["sections"] == ["Shortfall", "Convergence", "Disclosure"]


def test_a_script_shows_time_and_its_most_congested_period(seen):
    assert {"00:00", "12:00", "mean price, weighted by load"} < set(seen["day"]["labels"])
    assert {"settled", "infeasible"} < set(seen["script"]["labels"])
    assert seen["script"]["details"][0] == "Period peak"


def test_the_reader_picks_the_period_in_detail(seen):
    assert seen["day"]["details"][1:] == [f"Period {hour:02}:00" for hour in range(24)]


def test_the_day_shows_its_outage(seen):
    assert {"line l3 is out", "line l3 is back"} < set(seen["day"]["labels"])


def test_a_horizon_shows_dispatch_levels_and_events(seen):
    labels = {"coal", "battery", "load shed", "level of battery", "line tie is out"}
    assert labels < set(seen["linked"]["labels"])
    assert seen["linked"]["out"] == ["tie is out", "link, west to east: 25.00 MW"]


def test_a_period_can_be_asked_for_by_label_or_number(played):
    script = played("script")
    periods = tuple(replace(script.periods[k % 3], label=f"t{k}") for k in range(99))
    text = result_page(replace(script, periods=periods), ["t96", "99"])
    assert re.search(r"checked><label[^>]*>t96<", text)
    assert "Period t98" in text
    for name in ("0", "4", "noon", "²"):
        with pytest.raises(InputError, match="from 1 to 3, or a label such as night"):
            result_page(script, [name])


def test_one_spike_in_a_long_script_stays_on_the_chart():
    night, _, storm = (replace(period, events=()) for period in LINKED.periods)
    chart = timeline(replace(LINKED, periods=(night,) * 1000 + (storm,) + (night,) * 1000))
    assert ">1,000<" in chart.svg
    assert "mean of 12 periods" in chart.caption


@pytest.mark.parametrize(
    ("low", "high", "label"),
    [
        (0, 3e5, "200,000"),
        (-2.5e8, 2.5e8, "−200M"),
        (1e7, 1e7 + 4, "10,000,002.0"),
        (0, 4e-8, "2.0×10⁻⁸"),
        (0, 0.5, "0.3"),
    ],
)
def test_an_axis_needs_no_multiplier(low, high, label):
    with drawing("a line") as (chart, figure):
        figure.subplots().plot([low, high], [low, high])
    assert f">{label}<" in chart.svg
    assert not re.search(r">[^<]*\de[−+]?\d[^<]*<", chart.svg)


def test_names_stay_text_in_the_browser(seen):
    names = {"<script>", "=1+1", "$x$", "_电", "[red]", "../x", "<b>"}
    assert seen["names"]["title"] == "</title><script>alert(1)</script>"
    assert names < set(seen["names"]["cells"]) & set(seen["names"]["labels"])
    assert {"<i>$a$", "=[b]", "_电"} < set(seen["named-script"]["labels"])


def test_real_grids_fit_their_page(cases, played, browse):
    names = {"5": "case5_pjm", "118": "case118_ieee", "2869": "case2869_pegase"}
    pages = {n: result_page(played(cases / f"pglib/pglib_opf_{c}.m")) for n, c in names.items()}
    assert len(pages["2869"]) < 1_000_000
    for count, found in browse(pages).items():
        assert found["buses"] == int(count)
        assert found["congested"] > 0


def test_a_thousand_periods_make_a_moderate_page(played):
    day = played("day")
    periods = tuple(replace(day.periods[k % 24], label=str(k)) for k in range(1000))
    assert len(result_page(replace(day, periods=periods))) < 1_000_000


def test_a_page_refers_to_nothing_outside_itself(page):
    text = page("ieee14")
    assert "//" not in text
    targets = re.findall(r'(?:href="|src="|url\()([^")]*)', text)
    assert targets
    assert all(target[0] == "#" and f'id="{target[1:]}"' in text for target in targets)


def test_results_with_little_in_them_still_make_a_page():
    aborted = Result("aborted", "m", "network", "guided", 0, "g1 never joined", label="1")
    assert "Aborted: g1 never joined" in result_page(aborted)
    assert "No power or money moved in that" in result_page(replace(aborted, periods=(aborted,)))


def test_the_map_colours_by_price(played):
    def colours(*prices):
        buses = tuple(map(BusResult, ("west", "east", "isle"), prices))
        svg = grid_map(replace(played("pair"), buses=buses)).svg
        found = re.findall(r'fill="#(\w+)"><title>(\w+):', svg)
        return {name: sum(bytes.fromhex(colour)) for colour, name in found}

    brightness = colours(-5.0, 30.0, None)
    assert brightness["east"] < brightness["west"] < brightness["isle"] == 3 * 255
    assert len(set(colours(30.0, 30.0 + 1e-9, 30.0).values())) == 1


def test_a_chart_neither_takes_nor_changes_the_callers_style():
    def svg():
        with drawing("a line") as (chart, figure):
            legend(figure, figure.subplots().plot([1, 2]), [r"$\oops$"])
        return chart.svg

    with matplotlib.rc_context({"text.usetex": True, "lines.linewidth": 9}):
        styled = svg()
        assert matplotlib.rcParams["lines.linewidth"] == 9
    assert styled == svg()
    assert r"$\oops$" in styled


def test_the_page_builder_escapes_every_string():
    text = render_page("<u>", "<u>", [Section("<u>", ["<u>"])], [Fact("<u>", "<u>", "<u>")], "<u>")
    assert "<u>" not in text
    assert text.count("&lt;u&gt;") == 9


def test_a_notebook_gets_charts_and_tables_and_no_style(played):
    text = played("names")._repr_html_()
    assert "<td>&lt;script&gt;</td>" in text
    assert text.count("<svg") == 2
    assert "level of battery" in LINKED._repr_html_()
    assert not re.search("<script|<style|<b>", text)
