"""What the two ways of playing a scenario have in common."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from iso_server.events import Progress
from iso_server.history.ending import Ending
from mechanisms.model.costs import PiecewiseLinear, Polynomial
from nashgrid.files.commitment import Hull
from producer_client.producer import Producer
from producer_client.strategy import Strategy

Watch: TypeAlias = Callable[[Progress], None]
# Hears each period's ending as its horizon ends.
OnEnded: TypeAlias = Callable[[Sequence[Ending]], None]


class Stopped(Exception):
    """The caller asked the session to stop."""


@dataclass(frozen=True)
class Play:
    endings: Sequence[Ending]
    # Why producers resigned, in their own words, which the ISO never heard.
    failures: Mapping[str, str]
    # The played copy of each strategy that was given as an instance, by owner.
    strategies: Mapping[str, Strategy] = field(default_factory=dict)


def is_shipped(producer: Producer) -> bool:
    """Whether none of the user's own code runs for this producer or firm."""
    costs = (producer.cost, *producer.cost_changes.values())
    return (
        producer.has_shipped_strategy
        and all(cost is None or type(cost) in (Polynomial, PiecewiseLinear, Hull) for cost in costs)
        and all(map(is_shipped, producer.plants.values()))
    )
