"""What one participant keeps to itself: its cost and its strategy."""

import importlib.util
import inspect
import sys
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

from mechanisms.errors import InputError
from mechanisms.exchange import StartCost
from mechanisms.model.costs import Cost, PiecewiseLinear, Polynomial
from producer_client.strategies import STRATEGIES
from producer_client.strategy import Strategy


@dataclass(frozen=True)
class Recipe:
    """How to build a strategy or a cost: a class in the user's `file`, or a shipped strategy.

    A recipe is plain data, so a user's code does not run until its producer needs it.
    """

    name: str
    file: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def build(self) -> object:
        maker = STRATEGIES.get(self.name) if self.file is None else self._find(self.file)
        if maker is None:
            raise InputError(f"unknown strategy {self.name!r}; use {', '.join(STRATEGIES)}")
        try:
            return maker(**self.options)
        except TypeError as error:
            known = ", ".join(inspect.signature(maker).parameters) or "none"
            raise InputError(f"cannot build {self.name} (its options: {known}): {error}") from error

    def _find(self, file: Path) -> Any:
        module = _run_file(file, file.stat().st_mtime_ns)
        if not hasattr(module, self.name):
            raise InputError(f"{file} defines no {self.name!r}")
        return getattr(module, self.name)


@dataclass(frozen=True)
class Producer:
    """A producer, or a consumer with a private value.

    `cost` may be None only if the strategy brings one. `cost_changes` gives a new cost from a
    period's position onwards. A firm has no cost of its own: `plants` holds each plant's, by id.
    """

    id: str
    cost: Cost | Recipe | None
    strategy: Strategy | Recipe = Recipe("honest")
    cost_changes: Mapping[int, Cost | Recipe] = field(default_factory=dict)
    plants: Mapping[str, "Producer"] = field(default_factory=dict)
    # Counts only if the ISO decides who runs.
    start_cost: StartCost = ()

    def build_strategy(self) -> Strategy:
        built = self.strategy.build() if isinstance(self.strategy, Recipe) else self.strategy
        if not isinstance(built, Strategy):
            raise InputError(f"{self.id}: {type(built).__name__} is not a subclass of Strategy")
        return built

    @property
    def has_shipped_strategy(self) -> bool:
        return isinstance(self.strategy, Recipe) and self.strategy.file is None

    @cached_property
    def _lasting_cost(self) -> Cost | None:
        """The cost, if it is of a shipped kind and the same in every period."""
        lasts = self.has_shipped_strategy and not self.cost_changes
        return self.cost if lasts and isinstance(self.cost, Polynomial | PiecewiseLinear) else None

    @cached_property
    def _change_periods(self) -> list[int]:
        return sorted(self.cost_changes)

    def plant(self, name: str) -> "Producer":
        """The holder of one plant's cost: this producer itself, unless it is a firm."""
        if name == self.id:
            return self
        return self.plants.get(name) or Producer(name, None)

    def cost_in(self, period: int, strategy: Strategy | None = None) -> Cost:
        """The true cost in a period. Pass the running strategy to save building another."""
        if self._lasting_cost is not None:
            return self._lasting_cost
        if latest := bisect_right(self._change_periods, period):
            chosen: object = self.cost_changes[self._change_periods[latest - 1]]
        else:
            brought = (
                None if self.has_shipped_strategy else (strategy or self.build_strategy()).cost
            )
            chosen = self.cost if brought is None else brought
        cost = chosen.build() if isinstance(chosen, Recipe) else chosen
        if cost is None:
            raise InputError(f"{self.id} has no cost, and its strategy brings none")
        if not (hasattr(cost, "value") and hasattr(cost, "marginal")):
            raise InputError(f"{self.id}: a cost needs the methods value(mw) and marginal(mw)")
        return cost


@cache
def _run_file(file: Path, modified_ns: int) -> ModuleType:
    """Import a user's file, and again only once it has been edited."""
    name = f"nashgrid_user_{sha256(bytes(file)).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, file)
    if spec is None or spec.loader is None:
        raise InputError(f"{file} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
