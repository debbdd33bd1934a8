"""Every file that nashgrid reads. A name is imported on first use, so each path loads little."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nashgrid.files.scenarios.catalog import examples, template
    from nashgrid.files.scenarios.producer_file import (
        producer_template,
        producer_toml,
        read_producer,
    )
    from nashgrid.files.scenarios.public_file import public_toml
    from nashgrid.files.sources import load, load_public, load_with_options, read_public

__all__ = [
    "examples",
    "load",
    "load_public",
    "load_with_options",
    "producer_template",
    "producer_toml",
    "public_toml",
    "read_producer",
    "read_public",
    "template",
]

_MODULES = {
    "examples": "scenarios.catalog",
    "load": "sources",
    "load_public": "sources",
    "load_with_options": "sources",
    "producer_template": "scenarios.producer_file",
    "producer_toml": "scenarios.producer_file",
    "public_toml": "scenarios.public_file",
    "read_producer": "scenarios.producer_file",
    "read_public": "sources",
    "template": "scenarios.catalog",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
