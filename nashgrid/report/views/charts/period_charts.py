"""Charts of one period."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from nashgrid.report.toolkit.blocks import Chart
from nashgrid.report.toolkit.chart import (
    AMBER,
    BLUE,
    GREY,
    INK,
    SERIES,
    TEAL,
    drawing,
    legend,
    log_scale,
    rows_of_bars,
)
from nashgrid.report.toolkit.text import shortened
from nashgrid.report.views.payment_parts import payment_parts
from nashgrid.result import Result

_MOST_BARS = 25
# A logarithmic axis has no place for zero.
_ROUND_OFF = 1e-14


def payments(period: Result) -> list[Chart]:
    parties = sorted(period.participants, key=lambda party: -abs(party.mw))[:_MOST_BARS]
    if not parties:
        return []
    parties.sort(key=lambda party: -party.mw)
    parts = payment_parts(period)
    caption = "Dispatch and payments. Both are negative for those who take power."
    if len(parties) < len(period.participants):
        caption += f" The {len(parties)} largest of {len(period.participants):,} participants."
    rows, paid = np.arange(len(parties)), np.array([party.payment for party in parties])
    energy = np.array([party.energy_payment for party in parties], float)
    rest = np.array([party.rent or 0.0 for party in parties])
    with drawing(caption, 0.95 + 0.2 * max(len(parties), 4)) as (chart, figure):
        power, money = figure.subplots(1, 2, width_ratios=(2, 3), gridspec_kw={"wspace": 0.06})
        power.barh(rows, [party.mw for party in parties], 0.66, color=GREY)
        dots: dict[str, Any] = {"color": INK, "markeredgecolor": "white", "markersize": 5}
        if parts.rest and parts.trades_at_bus_price:
            # The rest adds to the energy bar, or else stands against it on the other side of zero.
            start = np.where(energy * rest > 0, energy, 0)
            keys = {
                parts.at_bus_price: money.barh(rows, energy, 0.66, color=BLUE)[0],
                parts.rest: money.barh(rows, rest, 0.66, left=start, color=AMBER)[0],
                "payment": money.plot(paid, rows, "o", **dots)[0],
            }
        else:
            keys = {"payment": money.barh(rows, paid, 0.66, color=BLUE)[0]}
            if parts.rest:
                keys[parts.at_bus_price] = money.plot(energy, rows, "o", **dots)[0]
        power.set_yticks(rows, [shortened(party.id) for party in parties])
        money.set_yticks([])
        for axes, label in ((power, "injection (MW)"), (money, "received ($/h)")):
            rows_of_bars(axes, label, len(parties))
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        legend(figure, [*keys.values()], [*keys], on_right=True)
    return [chart]


def convergence(period: Result) -> list[Chart]:
    if len(period.trace) < 2:
        return []
    caption = (
        "How far each round's answers were from rest: the largest gap of each kind. "
        "A gap of zero is drawn at 10⁻¹⁴."
    )
    output, price, imbalance = np.maximum(np.abs(period.trace), _ROUND_OFF).T
    rounds, style = np.arange(1, len(output) + 1), "o-" if len(output) <= 40 else "-"
    with drawing(caption, 2.6) as (chart, figure):
        power, money = figure.subplots(1, 2)
        handles = [
            *power.plot(rounds, output, style, color=BLUE),
            *power.plot(rounds, imbalance, style, color=AMBER, linewidth=1.1, markersize=2.5),
            *money.plot(rounds, price, style, color=TEAL),
        ]
        for axes, unit in ((power, "MW"), (money, "$/MWh")):
            log_scale(axes)
            axes.set(xlabel="round", ylabel=unit)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        legend(figure, handles, ["output gap", "imbalance", "price gap"])
    return [chart]


def disclosed(period: Result) -> list[Chart]:
    exposed = [entry for entry in period.disclosure if entry.points]
    if not exposed:
        return []
    shown = sorted(exposed, key=lambda entry: -entry.share)[: len(SERIES)]
    caption = "The points of each marginal-cost curve that the ISO could infer."
    if len(shown) < len(exposed):
        caption += f" The {len(shown)} most exposed of {len(exposed):,} participants."
    shown.sort(key=exposed.index)
    with drawing(caption, 2.8) as (chart, figure):
        axes = figure.subplots()
        handles = [
            axes.plot(*np.transpose(entry.points), "o-" if len(entry.points) <= 50 else "-")[0]
            for entry in shown
        ]
        axes.set(xlabel="injection (MW)", ylabel="marginal cost ($/MWh)")
        legend(figure, handles, [entry.id for entry in shown])
    return [chart]
