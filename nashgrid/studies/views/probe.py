"""A probe's tables, text and plots."""

from collections.abc import Mapping
from dataclasses import astuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from nashgrid.report.toolkit.blocks import Block, Chart, Fact, Folded, Section
from nashgrid.report.toolkit.chart import AMBER, BLUE, GREY, RED, legend
from nashgrid.report.toolkit.table import Column, Table
from nashgrid.report.toolkit.text import number, shortened
from nashgrid.report.views.headline import spoken
from nashgrid.studies.results import PlantResult, Probe
from nashgrid.studies.search.expected import Expectation
from nashgrid.studies.views.common import (
    Plot,
    View,
    assumptions_section,
    caveats_key,
    mark_truth,
    plotting,
    power_section,
    power_table,
    seen,
    spoken_caveats,
)

_POINTS = (
    *(Column("strategy"), Column("value", spec=".5g"), Column("status")),
    *(Column("output", "MW"), Column("price", "$/MWh")),
    *(Column(name, "$/h") for name in ("payment", "payment error", "profit")),
    Column("reason"),
)
_EXPECTED = (
    *(Column("claim", "$/MWh"), Column("output", "MW"), Column("output error", "MW")),
    *(Column(name, "$/h") for name in ("payment", "payment error", "profit", "profit error")),
)
_PLANTS = (
    Column("plant"),
    *(
        Column(f"{play} {name}", unit)
        for play in ("honest", "best")
        for name, unit in (("output", "MW"), ("price", "$/MWh"), ("profit", "$/h"))
    ),
    Column("lie"),
)
_SHOWN, _SCHEDULE_ROWS = 8, 48
_AXES = {
    "markup": "markup (factor on cost)",
    "withholding": "share of range withheld",
    "claim": "flat cost claimed ($/MWh)",
    "no-load": "no-load offer ($/h)",
    "start": "start offer ($)",
    "make-whole": "no-load offer, with free energy ($/h)",
}


def tables(probe: Probe) -> dict[str, Table]:
    expected = probe.expected.points if probe.expected else ()
    return {
        "probe": Table(_POINTS, [astuple(point) for point in probe.points]),
        "probe_expected": Table(_EXPECTED, [astuple(point) for point in expected]),
        "probe_plants": Table(
            _PLANTS, [(*astuple(p), str(probe.moves.get(p.id, "honest"))) for p in probe.plants]
        ),
        "probe_schedule": Table(
            [
                *(Column("period"), *_PLANTS),
                *(Column("honest level", "MWh"), Column("best level", "MWh")),
            ],
            [
                (
                    r.period,
                    *astuple(r.plant),
                    str(r.lie or "honest"),
                    r.honest_level_mwh,
                    r.best_level_mwh,
                )
                for r in probe.schedule
            ],
        ),
        "probe_residual_demand": Table(
            [Column("output", "MW"), Column("price", "$/MWh")], probe.residual_demand
        ),
        "probe_market_power": power_table(probe.market_power),
    }


def view(probe: Probe, charts: Mapping[str, Chart]) -> View:
    title = f"Can {probe.producer} game {probe.name}?{seen(probe)}"
    parts = (probe.mechanism, probe.process, probe.period and f"period {probe.period}")
    subtitle = ", ".join(filter(None, parts))
    notes = Section("Notes", [f"{note}." for note in probe.notes])
    if probe.honest_profit is None or probe.best_profit is None:
        ending = spoken(probe.status)
        return View(title, subtitle, [notes], alert=f"The honest session: {ending}. {probe.reason}")

    honest, best = probe.honest_profit, probe.best_profit
    scale = max(abs(honest), abs(best))
    figures = {"Honest profit": honest, "Best profit": best, "Gain": best - honest}
    shown = {label: number(value, scale) for label, value in figures.items()}
    tried = "" if probe.exact else " tried"
    answer = f"No lie{tried} earns more than the honest {shown['Honest profit']} $/h."
    if probe.best is not None:
        answer = (
            f"Yes. With {probe.lie}, {probe.producer} earns {shown['Best profit']} $/h in place "
            f"of {shown['Honest profit']}: a gain of {shown['Gain']} $/h."
        )
        if probe.schedule:
            answer += f" Over {probe.hours:g} h that comes to {number(probe.total_gain or 0.0)} $."
        if probe.expected is not None and probe.expected.gain == 0:
            answer += (
                " That takes knowing the rivals' bids: with their priors alone, no claim can be "
                "expected to beat the truth."
            )
    tidy = tables(probe)
    sessions: list[Block] = [
        *([charts["probe"]] if "probe" in charts else []),
        _some_sessions(probe, tidy["probe"]),
        Folded(f"All {len(probe.points)} sessions", tidy["probe"]),
    ]
    answer += (
        " This is exact: no lie within the bid cap earns more."
        if probe.exact
        else " This is a lower bound: a lie that the search missed may earn more."
    )
    if probe.rests_on:
        answer += f" It rests on: {spoken_caveats(probe.rests_on, probe.gain_error)}."
    curve = [charts["probe_residual_demand"]] if "probe_residual_demand" in charts else []
    sections = [
        assumptions_section(probe),
        Section("Answer", [answer, tidy["probe_plants"], *curve, *caveats_key(probe.rests_on)]),
        Section(
            "The honest and the strategic schedule", _schedules(tidy["probe_schedule"], charts)
        ),
        power_section(probe.market_power, probe.producer, *_lerner(probe)),
        Section("True profit against each simple lie", sessions if probe.points else []),
    ]
    if probe.expected is not None:
        blocks = _expected(probe.expected, tidy["probe_expected"])
        if charts:
            blocks.insert(1, charts["probe_expected"])
        sections.append(Section("Expected against the priors", blocks))
    facts = [Fact(label, value, "$/h") for label, value in shown.items()]
    return View(title, subtitle, [*sections, notes], facts)


def _schedules(table: Table, charts: Mapping[str, Chart]) -> list[Block]:
    if not table.rows:
        return []
    pairs = zip(table.values("honest profit"), table.values("best profit"), strict=True)
    note = "These are the rows in which profit changes most."
    shown = table.without("lie").cut(_SCHEDULE_ROWS, [abs(b - a) for a, b in pairs], note)
    chart = [charts["probe_schedule"]] if charts else []
    return [*chart, shown, Folded("Every period, with its lie", table)]


def _lerner(probe: Probe) -> list[str]:
    plays = {"when honest": probe.honest_lerner, "under the best lie": probe.best_lerner}
    known = [f"{index:z.3f} {play}" for play, index in plays.items() if index is not None]
    return [f"Lerner index of {probe.producer}: {', and '.join(known)}."] if known else []


def _some_sessions(probe: Probe, table: Table) -> Table:
    keep: set[int] = set()
    for kind in dict.fromkeys(point.strategy for point in probe.points):
        curve = {k: point for k, point in enumerate(probe.points) if point.strategy == kind}
        profits = {k: point.profit for k, point in curve.items() if point.profit is not None}
        keep |= _spread({k: point.value for k, point in curve.items()})
        keep |= {max(profits, key=profits.__getitem__)} if profits else set()
    shown = table.where([k in keep for k in range(len(table.rows))]).without("reason")
    if set(shown.values("status")) == {"settled"}:
        shown = shown.without("status")
    note = (
        "A markup's value is the factor on cost, withholding's the share of the range, and a "
        "claim's a flat cost in $/MWh. Each curve's best point is among these rows. "
        "Several plants all tell the same lie here."
    )
    if "no-load" in shown.values("strategy"):
        note += " Start is in $ and no-load in $/h. Make-whole is no-load, with energy free."
    return Table(shown.columns, shown.rows, note)


def _expected(found: Expectation, table: Table) -> list[Block]:
    def money(value: float) -> str:
        return number(value, found.best_profit)

    best = f"The best claim is {found.best_claim:.5g} $/MWh, for {money(found.best_profit)} $/h"
    if found.gain and found.truthful_profit is not None and found.gain_error is not None:
        best += (
            f", against {money(found.truthful_profit)} for the true {found.true_cost:.5g}: "
            f"a gain of {money(found.gain)} ± {found.gain_error:.2g} $/h."
        )
    else:
        best += "." if found.true_cost is None else ". That is the truth."
    claims = dict(enumerate(point.claim for point in found.points))
    marked = (found.best_claim, found.true_cost)
    keep = _spread(claims) | {k for k, claim in claims.items() if claim in marked}
    return [
        f"The rivals' costs are drawn from their priors, and they bid honestly. {best}",
        table.where([k in keep for k in claims]).without("output error", "payment error"),
        Folded(f"All {len(claims)} claims", table),
    ]


def _spread(values: Mapping[int, float]) -> set[int]:
    """The keys of a few values, evenly spaced from the least to the greatest."""
    low, high = min(values.values()), max(values.values())
    aims = (low + (high - low) * k / (_SHOWN - 1) for k in range(_SHOWN))
    return {min((abs(value - aim), k) for k, value in values.items())[1] for aim in aims}


def plots(probe: Probe) -> dict[str, Plot]:
    found = {"probe": _sessions(probe)} if probe.points else {}
    if probe.schedule:
        found["probe_schedule"] = _schedule_plot(probe)
    if len(probe.residual_demand) > 2 and probe.plants:
        found["probe_residual_demand"] = _residual_demand(probe)
    if probe.expected is not None:
        found["probe_expected"] = _expected_plot(probe.expected, shortened(probe.producer))
    return found


def _sessions(probe: Probe) -> Plot:
    name = shortened(probe.producer)
    kinds = list(dict.fromkeys(point.strategy for point in probe.points))
    caption, rows = f"The true profit of {name}. Each dot is a session.", (len(kinds) + 2) // 3
    with plotting(caption, 0.8 + 2.4 * rows) as (plot, figure):
        panels = figure.subplots(rows, min(len(kinds), 3), sharey=True, squeeze=False)
        key = {}
        for spare in panels.ravel()[len(kinds) :]:
            spare.set_visible(False)
        for axes, kind in zip(panels.flat, kinds, strict=False):
            curve = [point for point in probe.points if point.strategy == kind]
            values = np.array([point.value for point in curve])
            profits = np.array([point.profit for point in curve], dtype=np.float64)
            # A level run out to the cap would squeeze the peak into a corner.
            changes = np.flatnonzero(~np.isclose(profits, profits[-1], atol=1e-6, equal_nan=True))
            if kind != "withholding" and len(changes):
                values, profits = values[: changes[-1] + 3], profits[: changes[-1] + 3]
            [key["lying"]] = axes.plot(values, profits, ".-", color=BLUE)
            key["honest"] = axes.axhline(probe.honest_profit, color=GREY, linestyle="--", lw=1)
            if len(failed := values[np.isnan(profits)]):
                bottom = axes.get_xaxis_transform()
                [key["did not settle"]] = axes.plot(
                    failed, np.full(len(failed), 0.03), "x", color=RED, transform=bottom
                )
            if len({*probe.moves.values()}) == 1 and probe.best and probe.best.strategy == kind:
                [key["best"]] = axes.plot(
                    probe.best.value, probe.best_profit, "o", color=AMBER, markersize=7
                )
            elif probe.best_profit is not None and probe.best:
                key["best lie"] = axes.axhline(probe.best_profit, color=AMBER, linestyle=":", lw=1)
            axes.set_xlabel(_AXES[kind])
        for axes in panels[:, 0]:
            axes.set_ylabel("true profit ($/h)")
        legend(figure, list(key.values()), list(key))
    return plot


def _schedule_plot(probe: Probe) -> Plot:
    """A period's label may repeat, so a new period begins wherever the label or the plants do."""
    periods: list[dict[str, PlantResult]] = []
    for last, row in zip([None, *probe.schedule], probe.schedule, strict=False):
        if last is None or last.period != row.period or row.plant.id in periods[-1]:
            periods.append({})
        periods[-1][row.plant.id] = row.plant
    caption = f"What {shortened(probe.producer)} sells in each period, and its plants' mean price."
    with plotting(caption, 4.0) as (plot, figure):
        output, price = figure.subplots(2, sharex=True)
        lines, edges = [], np.arange(len(periods) + 1) + 0.5
        for play, colour in (("honest", BLUE), ("best", AMBER)):
            for axes, field, total in ((output, "mw", np.sum), (price, "price", np.mean)):
                values = [
                    total([getattr(p, f"{play}_{field}") for p in own.values()]) for own in periods
                ]
                line = axes.stairs(values, edges, baseline=None, color=colour, linewidth=1.6)
            lines.append(line)
        output.set(ylabel="output (MW)")
        price.set(xlabel="period", ylabel="price ($/MWh)")
        price.xaxis.set_major_locator(MaxNLocator(integer=True))
        legend(figure, lines, ["honest", "best lie"])
    return plot


def _residual_demand(probe: Probe) -> Plot:
    caption = (
        f"Points of the residual demand curve, on which every lie of {shortened(probe.producer)} "
        "ends. They lie closest where the best profit could be."
    )
    with plotting(caption) as (plot, figure):
        axes, plants = figure.subplots(), probe.plants
        [curve] = axes.plot(*np.transpose(probe.residual_demand), ".:", color=BLUE)
        ends = {
            GREY: (sum(plant.honest_mw for plant in plants), plants[0].honest_price),
            AMBER: (sum(plant.best_mw for plant in plants), plants[0].best_price),
        }
        dots = [axes.plot(*at, "o", color=colour, markersize=7)[0] for colour, at in ends.items()]
        axes.set(xlabel="output (MW)", ylabel="price at its bus ($/MWh)")
        legend(figure, [curve, *dots], ["residual demand", "honest", "best lie"])
    return plot


def _expected_plot(found: Expectation, name: str) -> Plot:
    caption = (
        f"What {name} can expect from each claim. Bands are two standard errors wide each way."
    )
    claims = [point.claim for point in found.points]
    with plotting(caption) as (plot, figure):
        output, profit = figure.subplots(1, 2)
        for axes, field, label in (
            (output, "mw", "output (MW)"),
            (profit, "profit", "profit ($/h)"),
        ):
            mean = np.array([getattr(point, field) for point in found.points])
            error = np.array([getattr(point, f"{field}_error") for point in found.points])
            axes.fill_between(claims, mean - 2 * error, mean + 2 * error, alpha=0.2, linewidth=0)
            axes.plot(claims, mean, color=BLUE)
            axes.set(xlabel="claimed cost ($/MWh)", ylabel=f"expected {label}")
            mark_truth(axes, found.true_cost)
        profit.plot(found.best_claim, found.best_profit, "o", color=AMBER, markersize=7)
    return plot
