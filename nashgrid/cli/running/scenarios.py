"""`nashgrid examples` and `nashgrid init`: scenarios to start from."""

from pathlib import Path

import click

from mechanisms.errors import InputError, refusing_path
from nashgrid.files import examples, template
from nashgrid.report.toolkit.text import inert


@click.command("examples")
def examples_command() -> None:
    """List the built-in examples. Run one with `nashgrid run NAME`."""
    found = examples()
    width = max(map(len, found))
    for name, description in found.items():
        click.echo(f"{name:<{width}}  {description}")


_NAME = "scenario.toml"


@click.command("init")
@click.argument("path", type=click.Path(path_type=Path), default=_NAME)
def init_command(path: Path) -> None:
    """Write a commented scenario to start from.

    PATH is a .toml file or a folder to put scenario.toml in. Nothing is overwritten.
    """
    if path.is_dir() or path.suffix.lower() != ".toml":
        path /= _NAME
    if path.exists():
        raise InputError(f"{path}: already exists; give another name")
    with refusing_path(path, "write it"):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(template())
    click.echo(inert(f"wrote {path}; try: nashgrid run {path}"))
