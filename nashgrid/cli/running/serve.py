"""`nashgrid serve`."""

import asyncio
import logging
import sys
from contextlib import closing, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import click

from mechanisms.errors import InputError, RunError
from nashgrid.cli.endings import EXIT_STATUS, cancel_on_signals
from nashgrid.cli.options import Address, market_options
from nashgrid.cli.progress import start_log
from nashgrid.launch.children import new_starter
from nashgrid.report.toolkit.text import inert

if TYPE_CHECKING:
    from nashgrid.web.hosting import Hosting
    from nashgrid.web.server import WebServer

log = logging.getLogger("nashgrid.web")

_PEM = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command("serve")
@click.argument("source")
@click.option("--listen", type=Address(), help="Default: 127.0.0.1:8400, or else a free port.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the game, links.json and the results here. Default: NAME-MECHANISM.",
)
@click.option(
    "--plays", type=click.IntRange(1, 1000), metavar="N", help="Play a one-period market N times."
)
@click.option("--certificate", type=_PEM, help="For TLS, in PEM.")
@click.option("--key", type=_PEM, help="The certificate's private key.")
@click.option("--url", metavar="URL", help="How the links begin, if not with --listen.")
@market_options
def serve_command(
    source: str,
    listen: str | None,
    out: Path | None,
    plays: int | None,
    certificate: Path | None,
    key: Path | None,
    url: str | None,
    **options: Any,
) -> int:
    """Host a game in which people bid from their browsers.

    It prints a link for the host, the board and each seat. A party that has a strategy in SOURCE
    plays by itself. After a crash, the same command resumes the game with the same links.
    """
    if url is not None and not _is_origin(url):
        raise InputError(
            f"--url is a scheme, host and port, such as https://host:8400, not {url!r}"
        )
    # The starter comes first, so that it does its imports while this process does its own.
    with closing(new_starter()) as starter:
        from nashgrid.deploy.folders import folder_names
        from nashgrid.files import load_with_options
        from nashgrid.web.hosting import Hosting
        from nashgrid.web.server import Listening, WebServer

        start_log(log.name)
        scenario = load_with_options(source, options)
        scenario = scenario.repeated(plays) if plays else scenario
        for warning in scenario.warnings:
            log.warning("warning: %s", warning)
        market = scenario.agenda.market
        [name] = folder_names([f"{market.name}-{market.mechanism}"]).values()
        hosting = Hosting(scenario, out or Path(name), starter)
        with closing(hosting.saved), suppress(KeyboardInterrupt, asyncio.CancelledError):
            server = WebServer(Listening(listen, certificate, key, url), hosting.saved)
            asyncio.run(_host(hosting, server))
    if not hosting.is_written:
        raise RunError("stopped; run the same command again to resume the game")
    results = hosting.board.results
    return EXIT_STATUS["aborted" if results[-1].status == "aborted" else "settled"]


async def _host(hosting: "Hosting", server: "WebServer") -> None:
    from nashgrid.web.pages.host_pages import HostPages

    cancel_on_signals()
    stdout = sys.stdout

    async def serve() -> None:
        async with server.serving(HostPages(hosting, server.url).site):
            links = hosting.write_links(server.url)
            rows = [("host", links["host"]), ("board", links["board"])]
            rows += [(f"seat {name}", link) for name, link in links["seats"].items()]
            width = min(max(len(name) for name, _ in rows), 30)
            for name, link in rows:
                click.echo(inert(f"{name:<{width}}  {link}"), stdout)
            log.info("the game and its links are kept in %s; Ctrl-C stops it", hosting.out)
            await asyncio.Event().wait()

    # A strategy's print() must not end up among the links.
    with redirect_stdout(sys.stderr):
        await hosting.play(serve)


def _is_origin(url: str) -> bool:
    with suppress(ValueError):
        parts = urlsplit(url)
        is_bare = url.rstrip("/") == f"{parts.scheme}://{parts.netloc}"
        return is_bare and parts.scheme in ("http", "https") and bool(parts.hostname)
    return False
