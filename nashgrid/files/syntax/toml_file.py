"""A versioned TOML file, and places in it that print as a line number and a key."""

import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from mechanisms.errors import InputError
from nashgrid.files.syntax.names import quoted, unknown
from nashgrid.files.syntax.text import MAX_NESTING, code_page_doubt, read_text

FORMAT = 1
Keys: TypeAlias = tuple[str | int, ...]

# A string that is never closed ends with its line or file, so no text is scanned twice.
_STRING_OR_COMMENT = (
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+"
)
_TOKEN = re.compile(_STRING_OR_COMMENT + r"""|[][{}=,.\n]|[^][{}=,.\s#"']++""")
_LONG_KEY = re.compile(rf"(?:\.[^][{{}}.=,\n]*+){{{MAX_NESTING}}}")
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]{1,70}")
_HINTS = (
    (r"[“”‘’]", "use plain quotes"),
    (r"[\u00a0\u200b\ufeff]", "the line holds an invisible character"),
    (r'"[^"]*\\[^"]*"', "write a path with / or in 'single quotes'"),
    (r"= *-?\d+,\d", "write a number with a decimal point and no separators"),
    (r"= *(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"= *(?!true|false|inf)[A-Za-z]", "put text in quotes"),
)


class TomlFile:
    """A file's keys, and the line on which each stands.

    `doubt` is set when a value's spelling rests on a guess at the file's code page.

    Given `data`, it stands for a dictionary with a file's keys, and `path` only names it.
    """

    def __init__(self, path: Path, data: dict[str, Any] | None = None) -> None:
        self.path = path
        self.text, self._guessed = read_text(path) if data is None else ("", False)
        self.data = self._parse() if data is None else data
        self.top = Place(self, ())
        self.doubt = None
        if self._guessed:
            words = (token for token in _TOKEN.findall(self.text) if not token.startswith("#"))
            if word := next((word for word in words if not word.isascii()), None):
                self.doubt = code_page_doubt(path, word.strip("\"'"))
        version = self.data.get("format", FORMAT)
        if type(version) is not int or version < 1:
            raise (self.top / "format").error(f"expected {FORMAT}, not {quoted(version)}")
        if version > FORMAT:
            cause = f"this nashgrid reads format {FORMAT}, and the file is newer; upgrade nashgrid"
            raise (self.top / "format").error(cause)

    @cached_property
    def lines(self) -> Mapping[Keys, int]:
        return _Locator(self.text).lines

    def _parse(self) -> dict[str, Any]:
        self._check_nesting()
        try:
            return tomllib.loads(self.text)
        except tomllib.TOMLDecodeError as error:
            raise self._syntax_error(str(error)) from None
        except ValueError:
            raise InputError(f"{self.path}: a number has too many digits") from None

    def _check_nesting(self) -> None:
        bare = re.sub(_STRING_OR_COMMENT, lambda found: "\n" * found[0].count("\n"), self.text)
        excess, depth = _LONG_KEY.search(bare), 0
        for bracket in re.finditer(r"[][{}]", bare):
            depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
            if depth > MAX_NESTING:
                excess = bracket
                break
        if excess:
            line = bare.count("\n", 0, excess.start()) + 1
            raise InputError(f"{self.path}, line {line}: nested past the limit of {MAX_NESTING}")

    def _syntax_error(self, message: str) -> InputError:
        found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message, re.DOTALL)
        if found is None:
            return InputError(f"{self.path}: not valid TOML: {message[:200]}")
        cause, line = found[1][:200], self.text.split("\n")[int(found[2]) - 1][:500]
        if cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
            cause = f"a key or id is given twice ({cause})"
        elif self._guessed and not line.isascii():
            cause += "; the file is not UTF-8, so save it as UTF-8"
        else:
            cause += next((f"; {hint}" for sign, hint in _HINTS if re.search(sign, line)), "")
        return InputError(f"{self.path}, line {found[2]}: not valid TOML: {cause}")


@dataclass(frozen=True)
class Place:
    """A key in a file. Its line is looked up only when it is printed."""

    file: TomlFile
    keys: Keys

    def __truediv__(self, key: str | int) -> "Place":
        return Place(self.file, (*self.keys, key))

    def __str__(self) -> str:
        if not self.keys:
            return str(self.file.path)
        nearest = (self.keys[:n] for n in range(len(self.keys), 0, -1))
        line = next((self.file.lines[keys] for keys in nearest if keys in self.file.lines), None)
        spelt = "".join(map(_spelling, self.keys)).removeprefix(".")
        return f"{self.file.path}{f', line {line}' if line else ''}: {spelt}"

    def error(self, cause: object) -> InputError:
        return InputError(f"{self}: {cause}")

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Add this place to an InputError that knows only its cause."""
        try:
            yield
        except InputError as error:
            raise self.error(error) from None

    def only(self, table: Mapping[str, object], keys: Iterable[str]) -> None:
        allowed = list(keys)
        for key in table:
            if key not in allowed:
                raise (self / key).error(unknown("key", key, allowed))

    def number(self, value: object) -> float:
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= 1e18:
            raise self.error(f"expected a finite number, not {quoted(value)}")
        return float(value)

    def numbers(self, value: object) -> tuple[float, ...]:
        if not isinstance(value, list) or not value:
            raise self.error(f"expected a list of numbers, not {quoted(value)}")
        return tuple((self / k).number(item) for k, item in enumerate(value))

    def points(self, value: object) -> tuple[tuple[float, float], ...]:
        if not isinstance(value, list) or any(type(p) is not list or len(p) != 2 for p in value):
            raise self.error("expected a list of pairs, such as [[0, 0], [50, 1000]]")
        pairs = ((self / k).numbers(pair) for k, pair in enumerate(value))
        return tuple((x, y) for x, y in pairs)


def _spelling(key: str | int) -> str:
    if isinstance(key, int):
        return f"[{key + 1}]"
    return f".{key if _BARE_KEY.fullmatch(key) else quoted(key)}"


class _Locator:
    """Finds the line of each key in valid TOML, which tomllib does not report."""

    def __init__(self, text: str) -> None:
        self.lines: dict[Keys, int] = {}
        self._tokens = (found[0] for found in _TOKEN.finditer(text) if found[0][0] != "#")
        self._token, self._line = "", 1
        self._last_item: dict[Keys, int] = {}
        self._advance()
        table: Keys = ()
        while self._skip("\n"):
            if self._token == "[":
                table = self._header()
            else:
                self._pair(table)

    def _advance(self) -> None:
        self._line += self._token.count("\n")
        self._token = next(self._tokens, "")

    def _skip(self, *tokens: str) -> str:
        while self._token in tokens:
            self._advance()
        return self._token

    def _header(self) -> Keys:
        self._advance()
        is_item = self._token == "["
        self._skip("[")
        keys = self._key(())
        if is_item:
            self._last_item[keys] = self._last_item.get(keys, -1) + 1
            keys = (*keys, self._last_item[keys])
            self.lines[keys] = self._line
        self._skip("]")
        return keys

    def _key(self, keys: Keys) -> Keys:
        while self._skip(".") not in ("=", "]", ""):
            if keys in self._last_item:
                keys = (*keys, self._last_item[keys])
            name = self._token
            keys = (*keys, tomllib.loads(f"k = {name}")["k"] if name[0] in "\"'" else name)
            self.lines.setdefault(keys, self._line)
            self._advance()
        return keys

    def _pair(self, table: Keys) -> None:
        keys = self._key(table)
        self._advance()
        self._value(keys)

    def _value(self, keys: Keys) -> None:
        self.lines.setdefault(keys, self._line)
        opening, count = self._token, 0
        if opening not in ("[", "{"):
            while self._token not in (",", "]", "}", "\n", ""):
                self._advance()
            return
        self._advance()
        while self._skip(",", "\n") not in ("]", "}", ""):
            if opening == "{":
                self._pair(keys)
            else:
                self._value((*keys, count))
            count += 1
        self._advance()
