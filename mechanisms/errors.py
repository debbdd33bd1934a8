"""The ways in which a market fails. Each message is fit to show to a user as it is."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeAlias

# MW by id: in a market's one period, or in a list with one entry for each.
ByName: TypeAlias = Mapping[str, float] | Sequence[Mapping[str, float]] | None


class InputError(ValueError):
    """A file, option or argument is wrong. The message names the place and the cause."""


class NotApplicable(InputError):
    """The mechanism cannot run this market, though another might."""


class RunError(RuntimeError):
    """The machine or the network failed, not the market: a disk, a process or a connection."""


class BadMessage(ValueError):
    """The other party sent something that the protocol or the message space forbids."""


class Infeasible(Exception):
    """No dispatch serves the load. `shortfall_mw` is by bus, and negative for a surplus."""

    def __init__(self, reason: str, shortfall_mw: ByName = None) -> None:
        super().__init__(reason)
        self.by_period = _by_period(shortfall_mw)
        self.shortfall_mw = self.by_period[0]


class Spoiled(Infeasible):
    """The market would clear but for some owners' bids. `reasons` is by owner."""

    def __init__(self, reasons: Mapping[str, str]) -> None:
        super().__init__("; ".join(f"{owner} {why}" for owner, why in reasons.items()))
        self.reasons = reasons


class NoEquilibrium(Exception):
    """The market cannot be brought to rest. `advice_mw` is a physical dispatch, if one is known."""

    def __init__(self, reason: str, advice_mw: ByName = None) -> None:
        super().__init__(reason)
        self.by_period = _by_period(advice_mw)
        self.advice_mw = self.by_period[0]


@contextmanager
def refusing_path(path: object, action: str) -> Iterator[None]:
    """Turns an OSError into an InputError, such as "PATH: cannot read it: Permission denied"."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot {action}: {error.strerror}") from error


def _by_period(mw: ByName) -> list[dict[str, float]]:
    return [dict(own) for own in mw] if isinstance(mw, Sequence) else [dict(mw or {})]


def some(names: Sequence[str], most: int = 6) -> str:
    """A list short enough for a message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
