"""Costs, values and strategies as a scenario or a producer's own file writes them."""

import inspect
import os
from pathlib import Path
from typing import Any

from mechanisms.exchange import StartCost
from mechanisms.model.costs import Cost, PiecewiseLinear, Polynomial
from nashgrid.files.commitment import Hull, checked_start_cost
from nashgrid.files.convexity import repaired, through
from nashgrid.files.syntax.names import check_text, quoted, unknown
from nashgrid.files.syntax.toml_file import Place
from producer_client.producer import Recipe
from producer_client.strategies import STRATEGIES
from producer_client.strategy import Strategy

TERMS = ("constant", "linear", "quadratic", "cubic", "quartic")
_COST_FORMS = "a number ($/MWh), { linear = 20, quadratic = 0.1 }, { points = [[MW, $/h], ...] }"


def read_cost(place: Place, given: object) -> Cost | Recipe:
    if isinstance(given, Cost):
        return given
    if isinstance(given, dict) and ("file" in given or "class" in given):
        return _users_class(place, given)
    if isinstance(given, dict) and "linear_below_mw" in given:
        knee_mw = (place / "linear_below_mw").number(given["linear_below_mw"])
        curve = _curve(place, {k: v for k, v in given.items() if k != "linear_below_mw"})
        if knee_mw <= 0 or not isinstance(curve, Polynomial):
            raise place.error("`linear_below_mw` must be positive, and goes with a polynomial")
        return Hull(curve, knee_mw)
    cost = _curve(place, given)
    return repaired(cost) if isinstance(cost, PiecewiseLinear) else cost


def read_value(place: Place, given: object) -> Polynomial | PiecewiseLinear:
    """A value of MW consumed, as the cost of the same MW injected."""
    if isinstance(given, dict) and "file" in given:
        raise place.error("a class gives a cost, over negative MW; write it as `cost` instead")
    value = _curve(place, given)
    if isinstance(value, Polynomial):
        return Polynomial(tuple(c if k % 2 else 0.0 - c for k, c in enumerate(value.coefficients)))
    return repaired(PiecewiseLinear(tuple((0.0 - x, 0.0 - y) for x, y in value.points[::-1])))


def read_cost_or_value(
    place: Place, cost: object, value: object
) -> tuple[Cost | Recipe, Place] | None:
    """Whichever of the two keys a table has, with its place."""
    if value is None:
        return None if cost is None else (read_cost(place / "cost", cost), place / "cost")
    if cost is not None:
        raise (place / "value").error("give a cost or a value, not both")
    return read_value(place / "value", value), place / "value"


def read_start_cost(place: Place, given: object) -> StartCost:
    if not isinstance(given, list):
        steps: StartCost = ((0.0, place.number(given)),)
    elif all(type(pair) is list and len(pair) == 2 for pair in given):
        steps = place.points(given)
    else:
        raise place.error("expected $, or [hours off, $] pairs such as [[4, 7000], [12, 11000]]")
    with place.blame():
        return checked_start_cost(steps)


def read_strategy(place: Place, given: object) -> Recipe | Strategy:
    """A dictionary may hold an instance, where a file has only a recipe."""
    return given if isinstance(given, Strategy) else read_recipe(place, given)


def read_recipe(place: Place, given: object) -> Recipe:
    options: Any = {"name": given} if isinstance(given, str) else given
    if isinstance(options, dict) and ("file" in options or "class" in options):
        return _users_class(place, options)
    if not isinstance(options, dict) or not isinstance(options.get("name"), str):
        forms = '"honest", { name = "...", option = ... } or { file = "mine.py", class = "Mine" }'
        raise place.error(f"a strategy is written {forms}")
    name, options = options["name"], {k: v for k, v in options.items() if k != "name"}
    if name not in STRATEGIES:
        raise place.error(unknown("strategy", name, STRATEGIES))
    _check_options(place, name, options)
    recipe = Recipe(name, options=options)
    with place.blame():
        recipe.build()
    return recipe


def _check_options(place: Place, name: str, options: dict[str, Any]) -> None:
    if not options:
        return
    parameters = inspect.signature(STRATEGIES[name]).parameters
    # A strategy that takes any option checks them itself.
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    place.only(options, parameters)
    for key, value in options.items():
        if type(parameters[key].default) in (int, float):
            (place / key).number(value)


def _curve(place: Place, given: object) -> Polynomial | PiecewiseLinear:
    if isinstance(given, int | float):
        return Polynomial((0.0, place.number(given)))
    if not isinstance(given, dict) or not given:
        raise place.error(f"expected {_COST_FORMS}, not {quoted(given)}")
    place.only(given, (*TERMS, "polynomial", "points", "file", "class"))
    if given.keys() <= set(TERMS):
        terms = TERMS[: max(map(TERMS.index, given)) + 1]
        return Polynomial(tuple((place / term).number(given.get(term, 0)) for term in terms))
    if len(given) > 1:
        raise place.error(f"{' and '.join(given)} cannot be given together")
    if "polynomial" in given:
        return Polynomial((place / "polynomial").numbers(given["polynomial"]))
    points = (place / "points").points(given["points"])
    with (place / "points").blame():
        return through(points)


def _users_class(place: Place, given: dict[str, Any]) -> Recipe:
    """The file must exist, but runs only in the process of the producer that needs it."""
    options = dict(given)
    file, name = options.pop("file", None), options.pop("class", None)
    if not isinstance(file, str) or not isinstance(name, str) or not name.isidentifier():
        raise place.error('a class of your own is written { file = "mine.py", class = "Mine" }')
    with (place / "file").blame():
        path = beside(place, file)
    if path.suffix != ".py" or not os.path.isfile(path):  # noqa: PTH113 (Path's own can raise)
        raise (place / "file").error(f"there is no Python file {path}")
    return Recipe(name, path.resolve(), options)


def beside(place: Place, name: str) -> Path:
    """A path as a file names it: from that file's folder, with either kind of slash."""
    return place.file.path.parent / check_text(name, 1000).replace("\\", "/")
