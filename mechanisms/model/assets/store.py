"""A store: a plant that charges and one that discharges, linked by the energy between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mechanisms.exchange import Link
from mechanisms.model.assets.declaration import STRATEGY, Key, Step, link, public

STORE_PRIVATE = {
    "cost": Key("any", "0", "Its private [cost](#costs) of the MW discharged"),
    "strategy": STRATEGY,
}


@dataclass(frozen=True, slots=True)
class Storage:
    """A store's energy. Charging and discharging are measured at the bus."""

    capacity_mwh: float = public("amount", "required", "The most that it holds")
    charge_efficiency: float = public("efficiency", "1", "MWh stored for each MWh bought", 1.0)
    discharge_efficiency: float = public("efficiency", "1", "MWh sold for each MWh drawn", 1.0)
    initial_mwh: float = public("amount", "0", "Its level before the first period", 0.0)
    final_mwh: float = public(
        "amount", "`initial_mwh`", "Its least level at the end of each horizon", 0.0
    )
    loss_per_h: float = public("share", "0", "The share of its level lost in an hour", 0.0)

    def kept_share(self, hours: float) -> float:
        return float((1 - self.loss_per_h) ** hours)

    def stored_mwh(self, side: str, hours: float) -> float:
        """What a MW of net injection adds to the level."""
        return -hours * (
            self.charge_efficiency if side == "charge" else 1 / self.discharge_efficiency
        )

    def level_links(self, name: str, steps: Sequence[Step], start_mwh: float) -> Iterator[Link]:
        """0 <= level <= capacity after each period, and the last level is at least the final."""
        terms: dict[int, float] = {}
        for step in steps:
            kept = self.kept_share(step.hours)
            terms = {n: kept * mwh for n, mwh in terms.items()}
            terms |= {n: self.stored_mwh(side, step.hours) for side, n in step.plants.items()}
            start_mwh *= kept
            least_mwh = self.final_mwh if step is steps[-1] else 0.0
            what = f"the {'final ' if least_mwh else ''}level of {name} in period {step.label}"
            yield link(what, terms, least_mwh - start_mwh, self.capacity_mwh - start_mwh)
