"""`nashgrid iso`."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import click

from iso_server.events import Progress
from iso_server.history.ending import Ending
from iso_server.journal.writer import Journal
from iso_server.market.order_book import check_agenda
from iso_server.serving.server import Roster
from iso_server.serving.service import Service
from iso_server.settings import Agenda
from mechanisms.errors import RunError, some
from nashgrid.analysis.public import public_result
from nashgrid.cli.deployment.board import Board, board, log_ending
from nashgrid.cli.deployment.spool import spooled
from nashgrid.cli.endings import cancel_on_signals, finish
from nashgrid.cli.options import Address, Seconds, board_option, json_option
from nashgrid.cli.progress import live_board, start_log
from nashgrid.deploy.folders import IsoFolder
from nashgrid.launch.address_space import reserve_for_solvers
from nashgrid.result import published
from protos.attestation import Attester
from protos.transport import Credentials

if TYPE_CHECKING:
    from nashgrid.web.pages.board_page import LiveBoard

log = logging.getLogger("nashgrid.iso")

# On a finished journal, a producer that wants its settlement again gets this long to ask.
_REOPENED_S = 5.0


@click.command("iso")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--listen", required=True, type=Address(), help="Such as 0.0.0.0:7400.")
@click.option(
    "--linger",
    "linger_s",
    type=Seconds(),
    default=20,
    show_default=True,
    help="How long to stay for producers that have not heard how the session ended.",
)
@board_option
@json_option
def iso_command(
    folder: Path, listen: str, linger_s: float, board_address: str | None, as_json: bool
) -> int:
    """Run the ISO from its folder.

    The journal is FOLDER/journal.db. After a crash, the same command resumes the session.
    """
    reserve_for_solvers()
    home = IsoFolder(folder)
    agenda = home.agenda()
    # Refuse a market that cannot run before a journal records it for good.
    check_agenda(agenda)
    with spooled() as stdout:
        start_log(log.name)
        credentials, roster = home.credentials(), home.live_roster()
        with (
            live_board(agenda, board_address) as page,
            Journal(home.journal, agenda, attester=Attester(credentials)) as journal,
        ):
            operator = _Operator(agenda, journal, stdout, as_json, page)
            return asyncio.run(operator.serve(credentials, roster, listen, linger_s))


class _Operator:
    def __init__(
        self,
        agenda: Agenda,
        journal: Journal,
        stdout: TextIO,
        as_json: bool,
        page: "LiveBoard | None",
    ) -> None:
        self._agenda, self._journal, self._stdout, self._as_json = agenda, journal, stdout, as_json
        self._page = page
        self._show: Board = lambda progress, connected: None

    async def serve(
        self, credentials: Credentials, roster: Roster, listen: str, linger_s: float
    ) -> int:
        cancel_on_signals()

        def watch(progress: Progress) -> None:
            self._show(progress, service.connected())
            if self._page:
                self._page.watch(progress)

        service = Service(self._agenda, self._journal, credentials, roster, watch, self._on_ended)
        was_finished, status = service.session.phase == "finished", None
        if self._page:
            self._page.on_ended(service.session.ledger.endings)
        port = await service.listen(listen)
        try:
            log.info("listening on %s:%d", listen.rpartition(":")[0], port)
            self._introduce(was_finished, roster)
            with board(self._agenda) as self._show:
                endings = await service.trade()
            # A long result takes a while to lay out, and the last receipts are on their way.
            status = await asyncio.to_thread(self._publish, endings)
            await service.linger(service.untold, linger_s, _REOPENED_S * was_finished)
        except asyncio.CancelledError:
            if status is None:
                raise RunError("stopped; run the same command again to resume") from None
        finally:
            await service.close()
        if missing := sorted(service.untold()):
            log.warning("not collected by %s; run this command again to serve them", some(missing))
        return status

    def _introduce(self, was_finished: bool, roster: Roster) -> None:
        path = self._journal.path
        if was_finished:
            log.info("reopening the session in %s", path)
            log.info(
                "its session has ended; to trade again, run `nashgrid archive %s`", path.parent
            )
            return
        if self._journal.is_resumed:
            log.info("resuming the session in %s", path)
        if uninvited := sorted({*self._agenda.roster()} - {*roster().values()}):
            log.warning("no invitation, so cannot join: %s", some(uninvited))

    def _on_ended(self, endings: Sequence[Ending]) -> None:
        # So that journal.db holds every settlement even if it is parted from its log.
        self._journal.checkpoint()
        for ending in endings:
            log_ending(self._agenda, ending)
        if self._page:
            self._page.on_ended(endings)

    def _publish(self, endings: Sequence[Ending]) -> int:
        with redirect_stdout(self._stdout):
            return finish(published(public_result(self._agenda, endings)), self._as_json)
