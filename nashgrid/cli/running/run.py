"""`nashgrid run`."""

import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any

import click

from nashgrid.api import Source, execute
from nashgrid.cli.endings import finish
from nashgrid.cli.options import Address, board_option, json_option, market_options
from nashgrid.cli.progress import live_board, live_progress
from nashgrid.launch.address_space import reserve_for_solvers
from nashgrid.report.toolkit.text import inert


@click.command("run")
@click.argument("source")
@market_options
@click.option("--in-process", is_flag=True, help="Use no sockets and no other process.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the parties on this Dask cluster.")
@click.option("--listen", type=Address(), help="With --scheduler, where its workers reach the ISO.")
@click.option("--verify", is_flag=True, help="Compare with the central optimum, solved by cvxpy.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write result.json, CSV tables, journal.db and report.html here.",
)
@board_option
@json_option
def run_command(
    source: str,
    in_process: bool,
    verify: bool,
    out: Path | None,
    scheduler: str | None,
    listen: str | None,
    board_address: str | None,
    as_json: bool,
    **options: Any,
) -> int:
    """Run a market, on this machine or on a Dask cluster.

    SOURCE is an example's name, a scenario .toml, a MATPOWER .m or .mat, a pandapower .json, or a
    PyPSA .nc or CSV folder. The ISO and each producer get a process of their own, and talk gRPC
    over mutual TLS.
    """
    if in_process or verify:
        reserve_for_solvers()
    with ExitStack() as stack:
        market: Source = source
        page = None
        if board_address is not None:
            from nashgrid.files import load_with_options

            market, options = load_with_options(source, options), {}
            page = stack.enter_context(live_board(market.agenda, board_address))
        # A strategy's print() must not end up in the JSON.
        with live_progress() as watch, redirect_stdout(sys.stderr):
            result = execute(
                *(market, options, in_process, verify, out, scheduler, listen),
                watch=page.watch if page else watch,
                on_ended=page.on_ended if page else None,
            )
        status = finish(result, as_json)
        if out is not None:
            click.echo(inert(f"report: {out / 'report.html'}"), err=True)
    return status
