"""`nashgrid producer`."""

import asyncio
import json
import logging
import signal
import sys
from collections.abc import Callable
from pathlib import Path

import click

from mechanisms.errors import InputError
from nashgrid.cli.deployment.spool import spooled
from nashgrid.cli.deployment.statements import entries, sentences
from nashgrid.cli.endings import EXIT_STATUS, cancel_on_signals
from nashgrid.cli.options import Address, Seconds, json_option, page_option
from nashgrid.cli.progress import start_log
from nashgrid.deploy.folders import ProducerFolder
from nashgrid.deploy.receipts import ReceiptFile
from nashgrid.deploy.signing_key import SigningKey
from nashgrid.report.toolkit.text import inert
from producer_client.agent import Agent, Statement
from producer_client.connection import Connection
from producer_client.producer import Producer
from protos.signing import Signature

log = logging.getLogger("nashgrid.producer")


@click.command("producer")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--iso", "address", required=True, type=Address(), help="Where the ISO listens.")
@click.option(
    "--wait",
    "patience_s",
    type=Seconds(),
    default=600,
    show_default=True,
    help="How long to keep trying while there is no ISO.",
)
@page_option("--web", "web_address", "Bid by hand from a browser")
@click.option(
    "--market",
    type=click.Path(dir_okay=False, path_type=Path),
    help="With --web, the ISO's public market.toml, to show the demand and the grid.",
)
@json_option
def producer_command(
    folder: Path,
    address: str,
    patience_s: float,
    web_address: str | None,
    market: Path | None,
    as_json: bool,
) -> int:
    """Take part in a market from a producer's folder.

    It may start before the ISO, and reconnects by itself. It signs what it confirms or bids.
    It checks each settlement against its own view, prints it, and keeps it in receipts.jsonl.
    """
    if market is not None and web_address is None:
        raise InputError("--market is for the page of --web")
    # Under asyncio's own handler, Ctrl-C would not reach a person who is being asked for a bid.
    signal.signal(signal.SIGINT, lambda *frame: signal.default_int_handler(*frame))
    home, failures = ProducerFolder(folder), list[str]()
    with spooled() as stdout:
        start_log(log.name)
        producer, credentials = home.producer(), home.credentials()
        _try_own_code(producer, folder)
        receipts = ReceiptFile(home.receipts, producer.id, credentials.authority)

        def resign(why: str) -> None:
            failures.append(why)
            log.error("resigning: %s", why)

        def new_agent() -> Agent:
            failures.clear()
            return Agent(producer, resign)

        def report(statement: Statement) -> None:
            attestation = connection.attestations.pop(statement.receipt.period, None)
            receipts.keep(connection.session or "", statement.receipt, attestation)
            for line in sentences(producer.id, statement):
                click.echo(inert(line), sys.stderr if as_json else stdout)

        if web_address is None:
            connection = Connection(
                new_agent(), address, credentials, report, sign=_signer(home), renew=new_agent
            )
            asyncio.run(connection.take_part(patience_s))
        else:
            from nashgrid.web.lone import LoneSeat

            start_log("nashgrid.web")
            lone = LoneSeat(producer, folder, web_address, market)
            connection = lone.connect(address, credentials, report, _signer(home))
            click.echo(inert(f"seat {producer.id}  {lone.url}"), sys.stderr if as_json else stdout)
            asyncio.run(lone.take_part(patience_s, cancel_on_signals))
        agent = connection.agent
        if exposure := agent.exposure():
            click.echo(inert(f"{producer.id}: {exposure}"), sys.stderr if as_json else stdout)

    status, reason = _ending(agent)
    if failures and failures[0] not in reason:
        reason += f": {failures[0]}"
    if reason:
        click.echo(inert(f"error: {producer.id} {reason}"), err=True)
    if as_json:
        periods = [entry for statement in agent.statements for entry in entries(statement)]
        ending = {"id": producer.id, "status": status, "reason": reason, "periods": periods}
        click.echo(json.dumps(ending | {"exposure": exposure}))
    return EXIT_STATUS[status]


def _try_own_code(producer: Producer, folder: Path) -> None:
    """A mistake in its own files should show now, not once it has stopped a whole market."""
    try:
        strategy = producer.build_strategy()
        for plant in producer.plants.values() or [producer]:
            plant.cost_in(0, strategy)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{folder}: its own code failed: {type(error).__name__}: {error}"
        ) from error


def _signer(home: ProducerFolder) -> Callable[[bytes], Signature] | None:
    try:
        key = SigningKey.read_or_make(home.signing_key)
    except OSError as error:
        log.warning(
            "signing nothing, since %s cannot be made: %s", home.signing_key, error.strerror
        )
        return None
    log.info("signing with key %s", key.public)
    return key.sign


def _ending(agent: Agent) -> tuple[str, str]:
    if agent.resignation is not None:
        return "bad_input" if agent.resignation.bad_input else "aborted", agent.resignation.reason
    if agent.farewell is not None and agent.farewell.reason:
        return "aborted", f"was dropped: it {agent.farewell.reason}"
    if any(statement.objection for statement in agent.statements):
        return "aborted", "disputes a settlement"
    statuses = [statement.receipt.status for statement in agent.statements]
    if not statuses or "aborted" in statuses:
        return "aborted", "" if statuses else "got no settlement: the session ended first"
    return next((status for status in statuses if status != "settled"), "settled"), ""
