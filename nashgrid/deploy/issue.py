"""Write the parties' folders, and issue and withdraw their invitations."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from iso_server.market.order_book import check_agenda
from iso_server.serving.server import fingerprint
from iso_server.settings import Agenda
from mechanisms.errors import InputError
from nashgrid import files
from nashgrid.deploy.authority import Authority
from nashgrid.deploy.folders import ISO, IsoFolder, ProducerFolder, folder_names, write_private
from nashgrid.deploy.own_files import portable
from nashgrid.files.syntax.names import unknown
from nashgrid.scenario import Scenario, check_bid_sizes

_RENT_WARNING = (
    "the market names no `rent` rule, so congestion and loss rent goes to those who watch each "
    "line, idle parties included; among real parties choose --rent loads or --rent operator"
)


@dataclass(frozen=True)
class Issued:
    iso: Path
    folders: Mapping[str, Path]
    warnings: tuple[str, ...] = ()


def split(scenario: Scenario, out: Path) -> Issued:
    """Folders for a whole experiment, each producer's with its cost filled in."""
    for name in scenario.agenda.plants_with_choice():
        if name not in scenario.producers:
            raise InputError(f"{name} has no cost; use `nashgrid invite` for a public market")
    check_bid_sizes(scenario)
    uses = Counter[Path]()

    def fill(name: str, folder: ProducerFolder) -> None:
        producer, sources = portable(scenario.party(name))
        uses.update(sources.values())
        for file, source in sources.items():
            write_private(folder.path / file, source.read_bytes())
        write_private(folder.file, files.producer_toml(producer))

    issued = _open_market(scenario.agenda, out, scenario.agenda.roster(), fill)
    shared = (
        f"{file} went to {count} producers, so each can read whatever it holds"
        for file, count in uses.items()
        if count > 1
    )
    return replace(issued, warnings=(*scenario.warnings, *shared))


def invite(agenda: Agenda, out: Path, names: Sequence[str]) -> Issued:
    """Folders for real parties, each with a cost file to fill in. No names means everyone."""
    issued = _open_market(agenda, out, names or agenda.roster(), _template_writer(agenda))
    if agenda.market.mechanism == "network" and agenda.market.rent is None:
        return replace(issued, warnings=(_RENT_WARNING,))
    return issued


def invite_again(iso: Path, out: Path, names: Sequence[str]) -> Issued:
    """New credentials in an existing market. They replace any that these parties had."""
    home = IsoFolder(iso)
    agenda = home.agenda()
    places, invitations = _places(agenda, names), home.invitations()
    try:
        pems = home.authority_key.read_bytes(), home.authority_certificate.read_bytes()
        authority = Authority.from_pem(*pems)
    except OSError as error:
        raise InputError(
            f"{error.filename}: needed to issue credentials: {error.strerror}"
        ) from error
    except ValueError as error:
        raise InputError(
            f"{home.authority_key}: the authority's key or certificate is damaged"
        ) from error
    with _written_whole(out, [*places.values()]) as temporary:
        invitations |= _write_producers(authority, temporary, places, _template_writer(agenda))
    home.write_invitations(invitations)
    return Issued(iso, {name: out / place for name, place in places.items()})


def withdraw(iso: Path, names: Sequence[str]) -> None:
    home = IsoFolder(iso)
    _places(home.agenda(), names)
    invitations = home.invitations()
    for name in names:
        if name not in invitations:
            raise InputError(f"{iso}: {name} holds no invitation to withdraw")
    home.write_invitations(
        {name: shown for name, shown in invitations.items() if name not in names}
    )


def _open_market(
    agenda: Agenda, out: Path, names: Sequence[str], fill: Callable[[str, ProducerFolder], None]
) -> Issued:
    agenda = agenda.across_processes()
    check_agenda(agenda)
    authority, places = Authority.create(), _places(agenda, names)
    with _written_whole(out, [ISO, *places.values()]) as temporary:
        home = IsoFolder(temporary / ISO)
        home.write_credentials(authority.issue_iso())
        write_private(home.authority_key, authority.key_pem)
        write_private(home.market, files.public_toml(agenda))
        home.write_invitations(_write_producers(authority, temporary, places, fill))
    return Issued(out / ISO, {name: out / place for name, place in places.items()})


def _places(agenda: Agenda, names: Sequence[str]) -> dict[str, str]:
    places = folder_names(agenda.roster())
    for name in names:
        if name not in places:
            raise InputError(unknown("producer", name, places))
    return {name: places[name] for name in names}


def _write_producers(
    authority: Authority,
    parent: Path,
    places: Mapping[str, str],
    fill: Callable[[str, ProducerFolder], None],
) -> dict[str, str]:
    invitations = {}
    for name, place in places.items():
        folder, credentials = ProducerFolder(parent / place), authority.issue_participant()
        folder.write_credentials(credentials)
        fill(name, folder)
        invitations[name] = fingerprint(credentials.certificate)
    return invitations


def _template_writer(agenda: Agenda) -> Callable[[str, ProducerFolder], None]:
    plants = defaultdict[str | None, list[str]](list)
    for plant in agenda.market.participants:
        plants[plant.firm].append(plant.id)

    def fill(name: str, folder: ProducerFolder) -> None:
        write_private(folder.file, files.producer_template(name, plants[name]))

    return fill


@contextmanager
def _written_whole(out: Path, places: Sequence[str]) -> Iterator[Path]:
    """Write all the folders or none, and never over one that may hold keys or a journal."""
    for place in places:
        if (out / place).exists() or (out / place).is_symlink():
            raise InputError(f"{out / place}: already exists; choose another --out, or remove it")
    try:
        out.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=out) as temporary:
            yield Path(temporary)
            for place in places:
                Path(temporary, place).rename(out / place)
    except OSError as error:
        raise InputError(f"{error.filename or out}: {error.strerror}") from error
