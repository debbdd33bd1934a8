"""A scenario's [reserves]. An entry adds a product, or changes only the keys that it gives."""

from dataclasses import replace

from mechanisms.model.reserves import Reserve
from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.scenarios.entries import refuse_repeats
from nashgrid.files.scenarios.validation import require
from nashgrid.files.schema import ScenarioFile
from nashgrid.files.syntax.toml_file import Place


def apply_reserves(builder: ScenarioBuilder, top: Place, content: ScenarioFile) -> None:
    reserves = {reserve.id: reserve for reserve in builder.market_options.get("reserves", ())}
    for name, entry in (content.reserves or {}).items():
        place, given = top / "reserves" / name, entry.given("mw", "within_min", "shortfall_price")
        if entry.buses is not None:
            refuse_repeats(place / "buses", entry.buses)
            given["buses"] = tuple(
                require(place / "buses", "bus", bus, builder.buses) for bus in entry.buses
            )
        if entry.remove:
            del reserves[require(place, "reserve", name, reserves)]
        elif name in reserves or "mw" in given:
            reserves[name] = replace(reserves.get(name, Reserve(name, 0.0)), **given)
        else:
            raise place.error("`mw` is required")
        if entry.remove or "mw" in given:
            # A new size holds in every period, also in those of a case that had their own.
            builder.periods = tuple(
                replace(p, reserves_mw={k: mw for k, mw in p.reserves_mw.items() if k != name})
                for p in builder.periods
            )
    builder.market_options["reserves"] = tuple(reserves.values())
