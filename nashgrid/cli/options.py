"""Options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object, whatever the ending."
)

_MARKET_OPTIONS = (
    click.option(
        "--mechanism",
        metavar="M",
        help="network, pool-inelastic, pool-elastic, information-rent, optimal-auction, "
        "pay-as-bid, nodal, uniform, zonal, vcg, cournot or bertrand.",
    ),
    click.option(
        "--process", type=click.Choice(["guided", "local"]), help="How to reach equilibrium."
    ),
    click.option("--losses/--no-losses", default=None, help="Model quadratic line losses."),
    click.option(
        "--tolerance",
        type=float,
        metavar="T",
        help="Largest gain left, as a share of mean |price| times capacity.",
    ),
    click.option("--seed", type=int, metavar="N", help="Seeds sampling and learning."),
    click.option(
        "--rent",
        type=click.Choice(["watchers", "loads", "operator"]),
        help="Who gets the network's congestion and loss rent.",
    ),
    click.option(
        "--disclosure",
        type=click.Choice(["least", "any"]),
        help="How much of each cost the quotes may draw out.",
    ),
    click.option("--value-of-lost-load", type=float, metavar="P", help="Shed load at this price."),
    click.option("--horizon", type=int, metavar="T", help="Clear this many periods together."),
    click.option("--dc-lines", is_flag=True, default=None, help="Use the case's dcline table."),
    click.option(
        "--commitment",
        type=click.Choice(["fixed", "relaxed", "optimal"]),
        help="Under optimal, the ISO decides who runs.",
    ),
    click.option(
        "--pricing",
        type=click.Choice(["marginal", "extended", "convex-hull"]),
        help="How an optimal commitment is priced.",
    ),
    click.option(
        "--redispatch",
        type=click.Choice(["as-offered", "market"]),
        help="How zonal pays for the moves that the grid needs.",
    ),
    click.option("--mip-gap", type=float, metavar="G", help="End its search at this relative gap."),
)
# A study's flag of this name is for the whole study.
_SOLVER_TIME = click.option(
    "--time-limit", type=float, metavar="SECONDS", help="End it after this long."
)


def market_options(command: Command, with_time_limit: bool = True) -> Command:
    """Adds the keyword arguments of `Scenario.with_options`. Each is None unless given."""
    for option in reversed(_MARKET_OPTIONS + (_SOLVER_TIME,) * with_time_limit):
        command = option(command)
    return command


class Address(click.ParamType[str]):
    name = "HOST:PORT"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        host, _, port = str(value).rpartition(":")
        bare_ipv6 = ":" in host and not host.startswith("[")
        if not host or bare_ipv6 or not (port.isascii() and port.isdigit() and int(port) < 65536):
            self.fail(
                f"{value!r} is not HOST:PORT, such as 127.0.0.1:7400 or [::1]:7400", param, ctx
            )
        return str(value)


class Seconds(click.ParamType[float]):
    name = "SECONDS"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        seconds: float = click.FLOAT.convert(value, param, ctx)
        if not seconds >= 0:
            self.fail(f"{value} is not a time of 0 s or more", param, ctx)
        return seconds


def page_option(flag: str, name: str, what: str) -> Callable[[Command], Command]:
    """An option that serves a page. Its value is "" if it is given with no address."""
    return click.option(
        flag,
        name,
        is_flag=False,
        flag_value="",
        metavar="[HOST:PORT]",
        callback=lambda ctx, param, given: given and Address().convert(given, param, ctx),
        help=f"{what}, on loopback by default. Needs the extra `web`.",
    )


board_option = page_option("--board", "board_address", "Show the market live in a browser")
