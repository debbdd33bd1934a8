"""What a sweep reads: its values as they are typed, and the points that an earlier one saved."""

import json
import math
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, time
from decimal import Decimal
from hashlib import sha256
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec

from iso_server.version import VERSION
from mechanisms.errors import InputError, refusing_path
from nashgrid.result_data import plain
from nashgrid.scenario import Scenario
from nashgrid.studies.results import SweepPoint
from producer_client.producer import Recipe

FORMAT = 1
_NUMBER = r"-?\d+(?:\.\d+)?"
_RANGE = re.compile(rf"({_NUMBER})\.\.({_NUMBER})(?:\.\.({_NUMBER}))?")
_PIECES = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)
_MOST_VALUES = 100_000
# Endings that would be the same again. Any other may be mended, and so is tried again.
_LASTING = ("settled", "infeasible", "not_converged")


def read_vary(texts: Sequence[str]) -> dict[str, list[Any]]:
    """Each text is KEY=a,b,c. A value is TOML, a bare word, or a range FIRST..LAST[..STEP]."""
    vary: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        words = [word.strip() for word in _words(listed)]
        if not key or not all(words):
            raise InputError(f"--vary takes KEY=a,b,c, such as load_scale=0.9,1.1, not {text!r}")
        if key in vary:
            raise InputError(f"{key} is varied twice; list all its values at once")
        vary[key] = [value for word in words for value in _values(word)]
    return vary


def _words(listed: str) -> Iterator[str]:
    """Split at the commas that are in no quotes or brackets."""
    word, depth = "", 0
    for piece in _PIECES.findall(listed):
        depth += (piece in "[{") - (piece in "]}")
        if piece == "," and not depth:
            yield word
        word = "" if piece == "," and not depth else word + piece
    yield word


def _values(word: str) -> list[Any]:
    if found := _RANGE.fullmatch(word):
        first, last, step = map(Decimal, found.groups("1"))
        if not step or not 0 <= (last - first) / step < _MOST_VALUES:
            raise InputError(f"the range {word} must have from 1 to {_MOST_VALUES:,} values")
        kind = float if any("." in part for part in found.groups("")) else int
        return [kind(first + k * step) for k in range(math.floor((last - first) / step) + 1)]
    try:
        value = tomllib.loads(f"value = {word}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if word[0] in "[{\"'":
            raise InputError(f"the value {word[:80]!r} is not TOML: {error}") from None
        return [word]
    return [word if isinstance(value, date | time) else value]


def as_json(value: Any) -> Any:
    """As JSON holds it, with words for what it has no form for, such as infinity."""
    text = json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))
    return json.loads(text, parse_constant=str)


class SavedPoints:
    """`sweep_points.jsonl` has a line for each point, under a digest of all that decides it."""

    def __init__(
        self,
        out: str | PathLike[str] | None,
        base: Scenario,
        study: str,
        options: Mapping[str, Any],
    ) -> None:
        self._path = None if out is None else Path(out, "sweep_points.jsonl")
        self._rows: dict[str, list[SweepPoint]] = {}
        if self._path is None:
            return
        own = [(p.strategy, p.cost, *p.cost_changes.values()) for p in base.producers.values()]
        parts = [*base.firms.values(), *(part for parts in own for part in parts)]
        files = sorted({part.file for part in parts if isinstance(part, Recipe) and part.file})
        market = base.agenda, base.producers, base.firms, _contents(files)
        self._market = _digest(VERSION, study, sorted(options.items()), market)
        with refusing_path(self._path, "read it"):
            lines = self._path.read_bytes().splitlines() if self._path.exists() else []
        for line in lines:
            # A line that a crash cut short is played again.
            with suppress(msgspec.ValidationError, ValueError, TypeError, KeyError):
                record = json.loads(line)
                if record["format"] == FORMAT:
                    self._rows[record["digest"]] = msgspec.convert(record["rows"], list[SweepPoint])

    def get(self, values: Mapping[str, Any]) -> list[SweepPoint]:
        rows = self._rows.get(self._key(values), []) if self._rows else []
        return [replace(row, values=as_json(values)) for row in rows]

    def add(self, values: Mapping[str, Any], rows: Sequence[SweepPoint]) -> None:
        if self._path is None or not any(row.status in _LASTING for row in rows):
            return
        record = {"format": FORMAT, "digest": self._key(values), "rows": plain(rows)}
        path = self._path
        with refusing_path(path, "write it"), path.open("a", encoding="ascii") as file:
            # The break comes first, so that a line cut short cannot spoil this one.
            file.write("\n" + json.dumps(record))

    def _key(self, values: Mapping[str, Any]) -> str:
        text = json.dumps(as_json(values), sort_keys=True)
        names = [Path(json.loads(name)) for name in _PIECES.findall(text) if name[0] == '"']
        return _digest(self._market, text, _contents(names))


def _contents(paths: Sequence[Path]) -> list[str]:
    """A digest of each that is a file, since a value or a strategy may name one."""
    return [sha256(path.read_bytes()).hexdigest() for path in paths if _is_file(path)]


def _is_file(path: Path) -> bool:
    with suppress(OSError):  # Any text may be a value, even one too long for a name.
        return path.is_file()
    return False


def _digest(*parts: object) -> str:
    return sha256(ascii(parts).encode()).hexdigest()
