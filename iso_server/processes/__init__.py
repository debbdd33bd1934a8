"""The processes that issue quotes, by name."""

from functools import cache
from importlib import import_module

from iso_server.processes.base import Process
from iso_server.settings import Settings
from mechanisms.errors import InputError
from mechanisms.interface import Mechanism
from mechanisms.registry import rules_class

_CLASSES = {"guided": "Guided", "local": "Local", "sealed": "Sealed", "parallel": "Parallel"}


def process_name(mechanism: str, settings: Settings) -> str:
    """The process that these settings choose for a mechanism."""
    offered = rules_class(mechanism).processes
    if settings.process is not None and settings.process not in offered:
        raise InputError(
            f"the {mechanism} mechanism has no process {settings.process!r}; "
            f"it runs as {' or '.join(map(repr, offered))}"
        )
    return settings.process or offered[0]


def process_for(rules: Mechanism, name: str) -> type[Process]:
    """Rules that hold several markets at once have each of them guided, side by side."""
    return process_class("parallel" if rules.has_parallel_markets else name)


@cache
def process_class(name: str) -> type[Process]:
    found: type[Process] = getattr(import_module(f"{__name__}.{name}"), _CLASSES[name])
    return found
