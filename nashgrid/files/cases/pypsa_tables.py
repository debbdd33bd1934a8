"""A PyPSA network's components as plain arrays, and which of their attributes are understood."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mechanisms.arrays import Floats
from mechanisms.errors import InputError, some
from nashgrid.files.builder import UNLIMITED_MW, ScenarioBuilder, Unmodelled
from nashgrid.files.syntax.names import printable, quoted, unknown

# Every input that is read, or that has no bearing on a dispatch. Any other must be at its default.
# In an attribute's name, "#" stands for the number of a link's further port.
_ANY = "name type carrier active control q_set weight length terrain_factor"
_EXPANSION = """
    nom nom_extendable nom_min nom_max nom_mod nom_set
    capital_cost overnight_cost discount_rate fom_cost build_year lifetime"""
# These bear only on one that is `committable` or `maintainable`.
_IF_SWITCHED = """
    start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before
    down_time_before maintenance_duration maintenance_pu maintenance_events"""
_POWER = "p_min_pu p_max_pu p_set"
_BRANCH = f"{_EXPANSION} bus0 bus1 x r g b s_max_pu num_parallel v_ang_min v_ang_max"
UNDERSTOOD = {
    "Bus": "v_nom x y unit location v_mag_pu_set v_mag_pu_min v_mag_pu_max",
    "Generator": f"""{_EXPANSION} {_IF_SWITCHED} {_POWER} bus sign p_init e_sum_max efficiency
        marginal_cost marginal_cost_quadratic committable
        ramp_limit_up ramp_limit_down ramp_limit_start_up ramp_limit_shut_down""",
    "StorageUnit": f"""{_EXPANSION} {_POWER} bus marginal_cost marginal_cost_quadratic spill_cost
        max_hours efficiency_store efficiency_dispatch standing_loss state_of_charge_initial
        cyclic_state_of_charge state_of_charge_initial_per_period
        cyclic_state_of_charge_per_period""",
    "Store": f"""{_EXPANSION} bus e_min_pu e_max_pu standing_loss e_initial e_cyclic
        e_initial_per_period e_cyclic_per_period""",
    "Load": "bus p_set sign",
    "Link": f"""{_EXPANSION} {_IF_SWITCHED} {_POWER} bus0 bus1 efficiency p_init cyclic_delay
        bus# efficiency# delay# cyclic_delay#""",
    "Line": _BRANCH,
    "Transformer": f"{_BRANCH} model tap_ratio tap_side tap_position phase_shift",
    # `optimize` leaves shunts out, and reads a carrier only for a global constraint or expansion.
    "ShuntImpedance": "bus g b sign",
    "Carrier": "co2_emissions color nice_name max_growth max_relative_growth",
}
# Those that only describe others.
_DESCRIPTIONS = ("LineType", "TransformerType", "Shape", "SubNetwork", "Network")
_CURVES = {
    "Generator": ("capital_cost", "marginal_cost", "efficiency"),
    "StorageUnit": ("capital_cost", "marginal_cost"),
}
# The first release whose `optimize` reads an attribute, if it was there before.
_READ_SINCE = {
    ("Transformer", "phase_shift"): (1, 3),
    ("Transformer", "v_ang_max"): (1, 4),
    ("Line", "v_ang_max"): (1, 4),
}
_SNAPSHOT_TITLES = ("snapshot", "name", "objective", "stores", "generators", "weightings")


class Components:
    """The active components of one kind. A series has a row for each snapshot."""

    def __init__(self, network: Any, kind: str, builder: ScenarioBuilder) -> None:
        self.network, self.kind, self._builder = network, kind, builder
        self._all = network.components[kind]
        self.static = self._all.static
        if "active" in self._all.defaults.index:
            self.static = self.static[self.static.active.astype(bool)]
        self.names = [str(name) for name in self.static.index]
        if kind in ("Line", "Transformer") and len(self.static) < len(self._all.static):
            builder.warnings.append(
                f"{builder.source}: each {kind} that is not `active` is left out; `optimize` may "
                "keep it in the law of loops, and so find another cost"
            )
        if self.names and kind not in (*UNDERSTOOD, *_DESCRIPTIONS):
            self.cannot_model([True] * len(self.names), kind, "this kind of component")
        elif self.names and kind in UNDERSTOOD:
            self._check_attributes()

    def _check_attributes(self) -> None:
        understood = f"{_ANY} {UNDERSTOOD[self.kind]}".split()
        for key, status in self._all.defaults.status.items():
            general = re.sub(r"^[pes]_(?=nom)", "", re.sub(r"(?<=\D)([2-9]|\d\d+)$", "#", key))
            if general not in understood and not status.startswith("Output"):
                self.cannot_model(self.differs(key), key)
            elif key == "v_ang_min" or self._is_too_new(key):
                self.warn(self.differs(key), f"`{key}` is left out, as by this PyPSA's `optimize`")
        is_static = (
            "p_set" in understood and self.kind != "Load" and self._all.dynamic["p_set"].empty
        )
        if is_static and _installed() < (1, 2, 3):
            self.warn(
                self.differs("p_set"), "`p_set` holds, though this PyPSA's `optimize` drops it"
            )
        for key in getattr(self._all, "piecewise", ()):
            if key not in _CURVES.get(self.kind, ("capital_cost",)):
                curves = dict(self.curves(key))
                self.cannot_model([k in curves for k in self.names], key, f"a piecewise `{key}`")

    def _is_too_new(self, key: str) -> bool:
        return _installed() < _READ_SINCE.get((self.kind, key), (0,))

    def default(self, key: str) -> Any:
        return self._all.defaults.default[key]

    def differs(self, key: str) -> Any:
        """Whether each has anything but the default, at any time."""
        values, default = self._dense(key), self.default(key)
        is_default = (values == default) | (values.isna() & (default != default or default == ""))
        return ~np.array(is_default.all(axis=0), dtype=bool)

    def _dense(self, key: str) -> Any:
        if key not in self._all.dynamic or self._all.dynamic[key].empty:
            return self.static.reindex(columns=[key], fill_value=self.default(key)).T
        if key not in self.static:
            return self._all.dynamic[key].reindex(columns=self.static.index)
        return self.network.get_switchable_as_dense(self.kind, key)[self.static.index]

    def series(self, key: str) -> Floats:
        values = self.default(key) if self._is_too_new(key) else self._dense(key)
        shape = len(self.network.snapshots), len(self.names)
        return np.array(np.broadcast_to(np.array(values, dtype=float), shape))

    def column(self, key: str) -> Floats:
        return np.array(self.static[key], dtype=float)

    def texts(self, key: str) -> list[str]:
        return [str(text) for text in self.static[key].fillna("")]

    def steady(self, key: str, among: Any = True) -> Floats:
        """A figure that nashgrid holds constant."""
        values = self.series(key)
        varies = ((values != values[0]) & ~np.isnan(values)).any(axis=0)
        self.cannot_model(varies & among, key, f"a `{key}` that varies", "its mean is used")
        return np.array(np.where(varies, np.nanmean(values, axis=0), values[0]), dtype=float)

    def curves(self, key: str) -> Iterator[tuple[str, tuple[Floats, Floats]]]:
        """Each piecewise curve, by name: its breakpoints per unit, and the figure up to each."""
        table: Any = getattr(self._all, "piecewise", {}).get(key)
        for name in () if table is None or table.empty else table.columns.unique("name"):
            if not (points := table[name].dropna()).empty:
                per_unit = np.array(points.drop(columns=key), dtype=float).ravel()
                yield str(name), (per_unit, np.array(points[key], dtype=float))

    def solved(self, key: str) -> Floats | None:
        """A series of results, if the network holds an optimum."""
        results = self._all.dynamic[key]
        # A file leaves out the series that are 0 throughout.
        known = self.network.is_solved or not results.empty
        return (
            np.array(results.reindex(columns=self.static.index).fillna(0), float) if known else None
        )

    def capacity(self) -> Floats:
        key = next(key for key in ("p_nom", "e_nom", "s_nom") if key in self._all.defaults.index)
        grows, optimal = self.column(f"{key}_extendable") != 0, self.column(f"{key}_opt")
        used = f"{key}_opt" if self.network.is_solved or optimal.any() else key
        self.warn(grows, f"expansion is not modelled, so the capacity is `{used}`")
        return np.where(grows, self.column(used), self.column(key))

    def finite(self, values: Floats, what: str) -> Floats:
        wrong = ~(abs(values) < UNLIMITED_MW)
        self.refuse(wrong, f"{what} must be a number within ±{UNLIMITED_MW:g}")
        return values

    def warn(self, chosen: Any, effect: str) -> None:
        if listed := self._listed(chosen):
            self._builder.warnings.append(f"{self._builder.source}: {listed}: {effect}")

    def cannot_model(self, chosen: Any, key: str, what: str = "", instead: str = "") -> None:
        """A refusal, unless `case_ignore` names `key`."""
        if listed := self._listed(chosen):
            fault = f"{listed}: {what or f'`{key}`'} is not modelled"
            self._builder.unmodelled.append(Unmodelled(key, fault, instead or "it is left out"))

    def refuse(self, chosen: Any, cause: str) -> None:
        if listed := self._listed(chosen):
            raise InputError(f"{self._builder.source}: {listed}: {cause}")

    def _listed(self, chosen: Any) -> str:
        flags = np.ravel(np.atleast_2d(chosen).any(axis=0))
        names = [printable(name) for name, flag in zip(self.names, flags, strict=True) if flag]
        return f"{self.kind} {some(names)}" if names else ""


def times(capacity: Floats, per_unit: Floats) -> Floats:
    """Nothing of an unlimited capacity is nothing."""
    return np.where(per_unit == 0, 0.0, capacity * per_unit)


def release(version: object) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", str(version))[:3]))


def _installed() -> tuple[int, ...]:
    import pypsa

    return release(pypsa.__version__)


def saved_by(path: Path) -> str:
    """The version of PyPSA that wrote a file. Its own reader does not keep it."""
    import pandas as pd

    if path.suffix.lower() == ".nc":
        import xarray

        with xarray.open_dataset(path) as stored:
            return str(stored.attrs.get("network_pypsa_version", ""))
    if not path.is_dir():
        return "".join(pd.read_hdf(path, "network").get("pypsa_version", ()))
    about = path / "network.csv"
    return "".join(pd.read_csv(about, dtype=str).get("pypsa_version", ())) if about.exists() else ""


def check_titles(folder: Path, network: Any) -> None:
    """PyPSA drops in silence a column of a CSV folder that it does not know."""
    by_file = {component.list_name: component for component in network.components.values()}
    for path in sorted(folder.glob("*.[cC][sS][vV]")):
        stem, _, attribute = path.stem.partition("-")
        if path.suffix != ".csv" or (stem not in by_file and stem.lower() in by_file):
            raise InputError(f"{path}: PyPSA reads only a file whose name is in lower case")
        if stem == "snapshots":
            known = list(_SNAPSHOT_TITLES)
        elif stem in by_file and not attribute.endswith("-pw"):
            component = by_file[stem]
            known = list(map(str, (component.static if attribute else component.defaults).index))
        else:
            continue
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            titles = next(csv.reader(file), [])
        if len(titles) == 1 and any(mark in titles[0] for mark in ";\t"):
            raise InputError(
                f"{path}: PyPSA reads only commas between cells, not {quoted(titles[0])}"
            )
        exact, alike = set(known), {re.sub(r"[\W_]", "", name.casefold()) for name in known}
        for title in titles[1:]:
            # A table of components may have columns of the user's own.
            is_alike = re.sub(r"[\W_]", "", title.casefold()) in alike
            if title not in exact and (attribute or is_alike):
                raise InputError(f"{path}, line 1: {unknown('column', title, known)}")
