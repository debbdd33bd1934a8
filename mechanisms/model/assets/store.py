"""A store: a plant that charges and one that discharges, linked by the energy between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mechanisms.exchange import Link
from mechanisms.model.assets.declaration import STRATEGY, AssetPeriod, Key, link, public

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
    min_mwh: float = public("amount", "0", "Its least level after each period", 0.0)
    max_mwh: float | None = public("amount", "`capacity_mwh`", "Its greatest such level", None)

    def kept_share(self, hours: float) -> float:
        return float((1 - self.loss_per_h) ** hours)

    def stored_mwh(self, side: str, hours: float) -> float:
        """What a MW of net injection adds to the level."""
        return -hours * (
            self.charge_efficiency if side == "charge" else 1 / self.discharge_efficiency
        )

    def level_links(
        self, name: str, steps: Sequence[AssetPeriod], start_mwh: float
    ) -> Iterator[Link]:
        """The level keeps its bounds after each period, and the last is at least the final."""
        terms: dict[int, float] = {}
        most_mwh = self.capacity_mwh if self.max_mwh is None else self.max_mwh
        for step in steps:
            kept = self.kept_share(step.gap_h + step.hours)
            terms = {n: kept * mwh for n, mwh in terms.items()}
            terms |= {n: self.stored_mwh(side, step.hours) for side, n in step.plants.items()}
            start_mwh *= kept
            least_mwh = max(self.min_mwh, self.final_mwh if step is steps[-1] else 0.0)
            which = "final " if least_mwh > self.min_mwh else "least " if least_mwh else ""
            what = f"the {which}level of {name} in period {step.label}"
            yield link(what, terms, least_mwh - start_mwh, most_mwh - start_mwh)
