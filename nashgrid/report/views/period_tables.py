"""One period in words and tables."""

from statistics import median

from mechanisms.errors import some
from nashgrid.report.toolkit.blocks import Block, Section
from nashgrid.report.toolkit.text import counted, number
from nashgrid.report.views import measures
from nashgrid.report.views.display import Display
from nashgrid.report.views.payment_parts import payment_parts
from nashgrid.report.views.tidy import tidy_table
from nashgrid.result import Result


def dispatch(period: Result, display: Display) -> list[Block]:
    if not (parties := period.participants):
        return []
    parts = payment_parts(period)
    hidden = ["gain bound", "allowed gain", "kind"]
    if not any(party.payment_error for party in parties):
        hidden.append("standard error")
    if not any(party.shed_mw for party in parties):
        hidden.append("shed")
    if not display.wide:
        hidden += ["cost", "surplus", "firm"]
    elif all(party.surplus in (None, party.profit) for party in parties):
        hidden.append("surplus")
    table = tidy_table("participants", period).without(*hidden)
    table = parts.named(table, [party.charges for party in parties])
    # A load that was shed whole injects nothing, and still matters.
    sizes = [abs(party.mw) + party.shed_mw for party in parties]
    return [parts.explanation, *display.cut(table, "participants", sizes, "largest")]


def firms(period: Result, display: Display) -> list[Block]:
    table = tidy_table("firms", period).without("gain bound", "allowed gain")
    table = table.with_values("plants", [some(firm.plants) for firm in period.firms])
    return display.largest(table, "firms", "injection")


def prices(period: Result, display: Display) -> list[Block]:
    if not (found := measures.prices(period)):
        return []
    table = tidy_table("buses", period)
    if period.zones and len(found) == len(period.buses):
        price = period.prices
        told = [f"{z} {number(price[buses[0]] or 0.0)}" for z, buses in period.zones.items()]
        return [f"Day-ahead prices by zone, in $/MWh: {some(told, 12)}."]
    if not period.lines and len(found) == len(period.buses) and len(set(found)) == 1:
        return [f"One price for the whole market: {number(found[0])} $/MWh."]
    if not any(bus.loss for bus in period.buses):
        table = table.without("loss")
    middle = median(found)
    gaps = [-1.0 if bus.price is None else abs(bus.price - middle) for bus in period.buses]
    which = f"furthest from the median price, {number(middle)} $/MWh,"
    return display.cut(table, "buses", gaps, which)


def line_sections(period: Result, display: Display) -> list[Section]:
    dc_lines = tidy_table("dc_lines", period).renamed({"rent": "congestion rent"})
    return [
        Section("Binding lines", _binding_lines(period, display)),
        Section("DC lines", display.largest(dc_lines, "dc_lines", "flow")),
    ]


def _binding_lines(period: Result, display: Display) -> list[Block]:
    if not period.lines:
        return []
    table = tidy_table("lines", period).without("binding")
    if not any(line.loss_mw for line in period.lines):
        table = table.without("loss")
    binding = table.where(measures.binding(period))
    blocks: list[Block] = ["No line is at its limit."]
    if binding.rows:
        values = [abs(price or 0) for price in binding.values("shadow price")]
        blocks = display.cut(binding, "lines", values, "with the highest shadow prices")
    if len(binding.rows) < len(table.rows):
        blocks += display.folded(f"All {counted(len(table.rows), 'line')}", table)
    return blocks
