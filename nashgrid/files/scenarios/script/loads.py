"""What a period's scale applies to: the loads, and any other fixed consumption."""

import math

from nashgrid.files.builder import ScenarioBuilder
from nashgrid.files.schema import MAX_SCALE
from nashgrid.files.syntax.toml_file import Place


class Loads:
    def __init__(self, builder: ScenarioBuilder) -> None:
        self.mw = {
            name: -party.max_mw
            for name, party in builder.participants.items()
            if name in builder.loads or (party.is_fixed and party.max_mw < 0)
        }
        self.total_mw = math.fsum(self.mw.values())
        shunts_mw = {name: builder.participants[name].shunt_mw for name in self.mw}
        self.shunt_mw = math.fsum(shunts_mw.values())
        # A period finds by itself those that consume, but not a negative load.
        hidden = any(mw < 0 or (not mw and shunts_mw[name]) for name, mw in self.mw.items())
        self.named = tuple(self.mw) if hidden else None

    def scale_to(self, place: Place, total_mw: float) -> float:
        before_mw, after_mw = self.total_mw - self.shunt_mw, total_mw - self.shunt_mw
        if not (before_mw and 0 <= after_mw / before_mw <= MAX_SCALE):
            raise place.error(f"loads of {self.total_mw:g} MW cannot be scaled to {total_mw:g} MW")
        return after_mw / before_mw


def fixed_at(loads_mw: dict[str, float]) -> dict[str, tuple[float, float]]:
    return {name: (0.0 - mw, 0.0 - mw) for name, mw in loads_mw.items()}
