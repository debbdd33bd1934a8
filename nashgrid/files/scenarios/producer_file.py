"""A producer's or firm's own file: its costs and its strategy. It never leaves its machine."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mechanisms.errors import InputError
from mechanisms.model.costs import Cost, PiecewiseLinear, Polynomial
from nashgrid.files.commitment import Hull
from nashgrid.files.scenarios.private import TERMS, read_cost_or_value, read_recipe, read_start_cost
from nashgrid.files.syntax.names import check_id, quoted
from nashgrid.files.syntax.toml_file import FORMAT, Place, TomlFile
from nashgrid.files.syntax.toml_text import pairs, spelt_key
from producer_client.producer import Producer, Recipe

_PLANT_KEYS = ("cost", "value", "start_cost", "changes")
_COST_FORMS = """
# Your cost, in one of these forms. Take the # off one line, and put in your numbers.
# cost = 25                                                  # $/MWh at any output
# cost = { constant = 100, linear = 20, quadratic = 0.05 }   # $/h, of MW
# cost = { points = [[0, 0], [50, 1000], [100, 2500]] }      # [MW, $/h]; slopes must not fall
# cost = { file = "plant.py", class = "Plant" }              # with value(mw) and marginal(mw)
#
# A consumer gives its value of the MW that it consumes instead.
# value = { linear = 60, quadratic = -0.2 }
# A store's cost is on the MW that it discharges, and may be 0.
#
# If the ISO decides who runs, `constant` is paid only while you are on, and a start costs:
# start_cost = [[4, 7000], [12, 11000]]                      # $, or [hours off, $] from hot to cold
"""
_STRATEGY = """
# How you act: a shipped strategy, or { file = "mine.py", class = "Mine" }.
strategy = "honest"
"""
_CHANGES = """
# In a session of several periods, a new cost from one period on. Periods count from 1.
# [[changes]]
# period = 18
# cost = 32
"""
_PLANT = """
[plants.{key}]
# cost = 25
# changes = [{{ period = 18, cost = 32 }}]   # a new cost from one period on
"""


def read_producer(path: str | os.PathLike[str]) -> Producer:
    file = TomlFile(Path(path))
    top, data = file.top, file.data
    if file.doubt:
        raise InputError(file.doubt)
    top.only(data, ("format", "id", *_PLANT_KEYS, "strategy", "plants"))
    if not isinstance(data.get("id"), str):
        raise (top / "id").error('expected your id in the market, such as id = "g1"')
    with (top / "id").blame():
        name = check_id(data["id"])
    strategy = read_recipe(top / "strategy", data.get("strategy", "honest"))
    if "plants" not in data:
        return _read_plant(top, data, name, strategy)
    for key in data.keys() & _PLANT_KEYS:
        raise (top / key).error(f"a firm has no `{key}` of its own; put it under [plants.ID]")
    plants, place = data["plants"], top / "plants"
    if not (isinstance(plants, dict) and plants and all(type(p) is dict for p in plants.values())):
        raise place.error("write each plant's cost under its own [plants.ID]")
    for plant, entry in plants.items():
        with (place / plant).blame():
            check_id(plant)
        if "strategy" in entry:
            cause = "a firm has one strategy for all its plants; put it above the first [table]"
            raise (place / plant / "strategy").error(cause)
        (place / plant).only(entry, _PLANT_KEYS)
    owned = {p: _read_plant(place / p, entry, p, Recipe("honest")) for p, entry in plants.items()}
    return Producer(name, None, strategy, plants=owned)


def _read_plant(top: Place, data: dict[str, Any], name: str, strategy: Recipe) -> Producer:
    cost = read_cost_or_value(top, data.get("cost"), data.get("value"))
    if cost is None and strategy.file is None:
        raise top.error(
            f"{name} has no cost yet; add a line such as `cost = 25` ($/MWh), or "
            "`cost = { linear = 20, quadratic = 0.05 }`, or for a consumer `value = 60`"
        )
    changes = _read_changes(top / "changes", data.get("changes", []))
    start_cost = read_start_cost(top / "start_cost", data.get("start_cost", 0))
    return Producer(name, cost[0] if cost else None, strategy, changes, start_cost=start_cost)


def producer_toml(producer: Producer) -> str:
    """The file that reads back as this producer. A class's file is written as it is given."""
    try:
        table = {"format": FORMAT, "id": producer.id}
        if producer.cost is not None:
            table["cost"] = _cost(producer.cost)
        text = pairs(table | _start_cost(producer) | {"strategy": _recipe(producer.strategy)})
        text += _changes_toml("changes", producer)
        for name, plant in producer.plants.items():
            table_name = f"plants.{spelt_key(name)}"
            text += f"\n[{table_name}]\n" + pairs({"cost": _cost(plant.cost)} | _start_cost(plant))
            text += _changes_toml(f"{table_name}.changes", plant)
    except InputError as error:
        raise InputError(f"{producer.id}: {error}") from None
    return f"# Private: only this participant's own process reads this file.\n{text}"


def producer_template(producer_id: str, plants: Sequence[str] = ()) -> str:
    """A commented file for a party to fill in. A firm's has a table for each of its `plants`."""
    heading = "# Private: this file stays on your machine, and the ISO never receives it.\n"
    heading += pairs({"format": FORMAT, "id": producer_id})
    if not plants:
        return heading + _COST_FORMS + _STRATEGY + _CHANGES
    forms = _COST_FORMS.replace("Your cost, in", "Each plant's cost, under its [table] below, in")
    forms = forms.replace(" Take the # off one line, and put in your numbers.", "")
    return heading + _STRATEGY + forms + "".join(_PLANT.format(key=spelt_key(p)) for p in plants)


def _changes_toml(table_name: str, producer: Producer) -> str:
    return "".join(
        f"\n[[{table_name}]]\n" + pairs({"period": start + 1, "cost": _cost(cost)})
        for start, cost in sorted(producer.cost_changes.items())
    )


def _read_changes(place: Place, entries: object) -> dict[int, Cost | Recipe]:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise place.error("write each change under its own [[changes]]")
    changes: dict[int, Cost | Recipe] = {}
    for k, entry in enumerate(entries):
        (place / k).only(entry, ("period", "cost", "value"))
        period = entry.get("period")
        cost = read_cost_or_value(place / k, entry.get("cost"), entry.get("value"))
        if type(period) is not int or period < 1 or cost is None:
            raise (place / k).error("a change needs a `period`, counting from 1, and a `cost`")
        if period - 1 in changes:
            raise (place / k / "period").error(f"period {period} already has a change")
        changes[period - 1] = cost[0]
    return changes


def _cost(cost: Cost | Recipe | None) -> object:
    if type(cost) is Hull:
        return {"polynomial": cost.curve.coefficients, "linear_below_mw": cost.knee_mw}
    if type(cost) is PiecewiseLinear:
        return {"points": cost.points}
    if type(cost) is not Polynomial:
        return _recipe(cost)
    numbers = cost.coefficients or (0.0,)
    if len(numbers) == 2 and not numbers[0]:
        return numbers[1]
    if len(numbers) > len(TERMS):
        return {"polynomial": numbers}
    return dict(zip(TERMS, numbers, strict=False))


def _start_cost(plant: Producer) -> dict[str, object]:
    steps = plant.start_cost
    is_one_number = len(steps) == 1 and not steps[0][0]
    return {"start_cost": steps[0][1] if is_one_number else steps} if steps else {}


def _recipe(recipe: object) -> Any:
    if not isinstance(recipe, Recipe):
        raise InputError(
            f"a {type(recipe).__name__} object cannot be written to a file; "
            'name its class in the scenario, as { file = "mine.py", class = "Mine" }'
        )
    if recipe.file is None:
        head = {"name": recipe.name}
    else:
        head = {"file": Path(recipe.file).as_posix(), "class": recipe.name}
    if clashes := head.keys() & recipe.options.keys():
        raise InputError(f"an option cannot be called {quoted(min(clashes))} in a file")
    return head | dict(recipe.options) if recipe.file or recipe.options else recipe.name
