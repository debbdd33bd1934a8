"""Draws docs/pictures from real runs. `make pictures` runs this."""

import re
import tomllib
from pathlib import Path

from matplotlib.patches import FancyBboxPatch

import nashgrid
from nashgrid.report.toolkit.blocks import Chart
from nashgrid.report.toolkit.chart import AMBER, BLUE, GREY, drawing
from nashgrid.report.views.charts.grid_map import grid_map
from nashgrid.report.views.charts.timeline import timeline

DOCS = Path(__file__).resolve().parents[1]


def who_holds_what() -> Chart:
    boxes = (
        (1, AMBER, "Producer A", "its own cost\nits own strategy"),
        (38, BLUE, "ISO", "grid, capacities, loads\nthe journal of messages"),
        (75, AMBER, "Firm B", "its plants' costs\nits own strategy"),
    )
    with drawing("Who holds what.", 1.35) as (chart, figure):
        axes = figure.subplots()
        axes.set(xlim=(0, 100), ylim=(0, 13))
        axes.set_axis_off()
        for left, colour, title, holds in boxes:
            style = {"facecolor": (colour, 0.1), "edgecolor": colour}
            axes.add_patch(FancyBboxPatch((left, 1), 24, 11, "round,pad=0.4", **style))
            axes.text(left + 12, 9, title, ha="center", size=12, weight="bold")
            axes.text(left + 12, 4.8, holds, ha="center", va="center", size=10.5, linespacing=1.4)
        for iso, party in ((37.3, 25.7), (62.7, 74.3)):
            for start, end, height, label, offset in (
                (iso, party, 7.6, "quotes", 1.5),
                (party, iso, 5.4, "messages", -1.7),
            ):
                arrow = {"arrowstyle": "-|>", "color": GREY}
                axes.annotate("", (end, height), (start, height), arrowprops=arrow)
                axes.text((iso + party) / 2, height + offset, label, ha="center", va="center")
    return chart


def main() -> None:
    tutorial = (DOCS / "tutorials" / "first-market.md").read_text(encoding="utf-8")
    first_market = tomllib.loads(re.findall(r"```toml\n(.*?)```", tutorial, re.DOTALL)[0])
    charts = {
        "who-holds-what": who_holds_what(),
        "first-market": grid_map(nashgrid.run(nashgrid.load(first_market), in_process=True)),
        "ieee14": grid_map(nashgrid.run("ieee14", in_process=True)),
        "storage-day": timeline(nashgrid.run("storage-day", in_process=True)),
        "day": timeline(nashgrid.run("day", in_process=True)),
    }
    # A page's SVG leaves out the namespaces, which a file of its own needs.
    opening = '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink"'
    for name, chart in charts.items():
        svg = chart.svg.replace("<svg", opening, 1).strip() + "\n"
        (DOCS / "pictures" / f"{name}.svg").write_text(svg, encoding="utf-8")


if __name__ == "__main__":
    main()
