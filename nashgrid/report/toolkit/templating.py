"""How every HTML template is rendered, so that users' text stays text in all of them."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from nashgrid.report.toolkit.text import inert


def escaping_environment(package: str) -> Environment:
    """For the templates of `package`."""
    return Environment(
        loader=PackageLoader(package),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: inert(value) if type(value) is str else value,
    )
