"""What the studies' views share: words, tables, and charts that are also files."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mechanisms.errors import some
from nashgrid.report.toolkit.blocks import Block, Chart, Fact, Folded, Section
from nashgrid.report.toolkit.chart import GREY, drawing
from nashgrid.report.toolkit.table import Cell, Column, Table
from nashgrid.studies.measures.caveats import Caveat, in_order
from nashgrid.studies.measures.market_power import MarketPower
from nashgrid.studies.results import Assumptions

_MEANINGS: dict[Caveat, str] = {
    "bid cap": "a claim, or the range of a prior, stops at the cap",
    "max markup": "--max-markup narrowed the search",
    "default prior": "a bidder has no prior, so any cost up to the cap counts as equally likely",
    "sampling": "payments are sampled, with the standard error shown",
    "lost load": "the value of lost load sets a price or a payment",
    "fixed demand": "it takes no demand curve, so it buys what the curve does at the optimum",
    "some players": "the smaller owners stay honest",
    "unfinished": "the search ran out of sessions",
    "other periods": "a ramp, a store or commitment ties these periods to others, which a lie "
    "could move; --period all searches them together",
    "forced loss": "an owner loses money on output that it could not refuse",
}
_OWNERS_SHOWN = 8


@dataclass(frozen=True)
class View:
    title: str
    subtitle: str
    sections: Sequence[Section]
    facts: Sequence[Fact] = ()
    alert: str = ""


def table_of(records: Iterable[object], *columns: Column, **cells: Callable[[Any], Cell]) -> Table:
    """A column shows the field of its name, unless `cells` says how to work it out."""
    keys = [column.name.lower().replace(" ", "_") for column in columns]
    readers = [cells.get(key) or attrgetter(key) for key in keys]
    return Table(columns, [[read(record) for read in readers] for record in records])


def money(*names: str) -> list[Column]:
    return [Column(name, "$/h") for name in names]


def assumptions_section(given: Assumptions) -> Section:
    cap = f"Bid cap: {given.bid_cap:,.6g} $/MWh, on every claim under every mechanism."
    if given.max_markup is not None:
        cap += f" The search stops at {given.max_markup:g} times a plant's cost or honest price."
    holders: dict[str, list[str]] = {}
    for plant, prior in given.priors.items():
        holders.setdefault(_spoken(prior), []).append(plant)
    if given.without_prior:
        holders["by default, uniform from 0 to the cap"] = list(given.without_prior)
    priors = [f"{prior} for {some(plants)}" for prior, plants in holders.items()]
    lines = [
        cap,
        f"Priors, which also bound claims in information-rent and optimal-auction: {some(priors)}.",
    ]
    if given.value_of_lost_load is not None:
        lines.append(f"Value of lost load: {given.value_of_lost_load:,.6g} $/MWh.")
    if given.demand is not None:
        lines.append(f"Demand curve, on top of the fixed load: {_spoken(given.demand)}.")
    return Section("Assumptions", lines)


def seen(given: Assumptions) -> str:
    """For a study's first line."""
    if given.period_count == 1:
        return ""
    share = "all" if given.periods_seen == given.period_count else f"{given.periods_seen:,} of"
    return f" ({share} {given.period_count:,} periods)"


def spoken_caveats(rests_on: Sequence[Caveat], error: float | None) -> str:
    return ", ".join(f"{c} ±{error:,.3g}" if c == "sampling" and error else c for c in rests_on)


def caveats_key(rests_on: Iterable[Caveat]) -> list[str]:
    key = "; ".join(f"{caveat}: {_MEANINGS[caveat]}" for caveat in in_order(rests_on))
    return [f"Rests on {key}."] if key else []


def power_table(power: MarketPower | None) -> Table:
    columns = [
        *(Column("owner"), Column("capacity", "MW"), Column("share", spec=".1%")),
        *(Column("RSI", spec=".2f"), Column("pivotal"), Column("must run", "MW")),
    ]
    owners = power.owners if power else ()
    return Table(
        columns,
        [(o.owner, o.capacity_mw, o.share, o.rsi, o.pivotal, o.must_run_mw) for o in owners],
    )


def power_section(power: MarketPower | None, wanted: str = "", *more: str) -> Section:
    """The largest owners and the `wanted` one."""
    if power is None or power.hhi is None:
        return Section("Market power", more)
    table = power_table(power)
    shown = [k < _OWNERS_SHOWN or own.owner == wanted for k, own in enumerate(power.owners)]
    blocks: list[Block] = [
        f"HHI of capacity: {power.hhi:,.0f}. Pivotal: {some(power.pivotal) or 'nobody'}.",
        *more,
        table.where(shown),
        "RSI is the others' capacity over the load. An owner is pivotal if the fixed load cannot "
        "be served without it, given the lines.",
    ]
    return Section("Market power", blocks + ([] if all(shown) else [Folded("All owners", table)]))


def _spoken(curve: object) -> str:
    numbers = {key: value for key, value in vars(curve).items() if key != "kind" and key[0] != "_"}
    listed = (
        f"{k} {v:g}" if isinstance(v, float | int) else f"{k} {v}" for k, v in numbers.items()
    )
    return f"{vars(curve)['kind']} ({', '.join(listed)})"


@dataclass
class Plot:
    chart: Chart
    # A whole SVG document.
    file: str = ""
    pdf: bytes = b""


@contextmanager
def plotting(
    caption: str, height_in: float = 3.2, with_pdf: bool = False
) -> Iterator[tuple[Plot, Figure]]:
    with drawing(caption, height_in) as (chart, figure):
        plot, out = Plot(chart), io.StringIO()
        yield plot, figure
        figure.savefig(out, format="svg", metadata={"Date": None})
        plot.file = out.getvalue()
        if with_pdf:
            figure.savefig(pdf := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
            plot.pdf = pdf.getvalue()


def mark_truth(axes: Axes, cost: float | None) -> None:
    if cost is not None:
        axes.axvline(cost, color=GREY, linewidth=0.8, linestyle=":")
        place = axes.get_xaxis_transform()
        axes.text(cost, 1.0, "true cost", color=GREY, ha="center", va="bottom", transform=place)
