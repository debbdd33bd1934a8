"""`nashgrid audit`, `receipts`, `key` and `archive`: what was recorded, and who signed it."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import click

from iso_server.history.records import Ended
from iso_server.journal.inspection import Inspection, inspect_journal
from iso_server.journal.reader import open_journal
from iso_server.journal.writer import archive
from mechanisms.errors import InputError, some
from nashgrid.cli.options import json_option
from nashgrid.deploy.folders import ProducerFolder
from nashgrid.deploy.receipts import ReceiptCheck, named, read_receipts
from nashgrid.deploy.signing_key import SigningKey
from nashgrid.files.syntax.names import unknown
from nashgrid.files.syntax.text import read_text
from nashgrid.report.toolkit.text import counted, inert
from nashgrid.report.views.headline import spoken
from protos.attestation import is_attested


@click.command("audit")
@click.argument("journal", type=click.Path(path_type=Path))
@click.option(
    "--key",
    "keys",
    metavar="ID=KEY",
    multiple=True,
    help="Require this public key's signature on each of that party's settlements.",
)
@click.option(
    "--receipts",
    "folders",
    metavar="FOLDER",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Compare the journal with the receipts in a producer's folder.",
)
@click.option(
    "--authority",
    type=click.Path(path_type=Path),
    help="The market's authority.pem. Require its ISO's signature on the journal's head.",
)
@json_option
def audit_command(
    journal: Path,
    keys: Sequence[str],
    folders: Sequence[Path],
    authority: Path | None,
    as_json: bool,
) -> None:
    """Recompute the settlements in a journal.

    Checks the hash chain, that everyone confirmed each settled profile, their signatures, and that
    the recorded messages give the recorded power and money. Exits 2 if anything was edited or
    damaged.
    """
    if journal.is_dir():
        journal /= "journal.db"
    required = [_required_key(pair) for pair in keys]
    # Read first, so that a journal in use is at least as new as they are.
    comparisons = [_comparison(folder) for folder in folders]

    def witness(ended: Ended, signers: Mapping[str, str]) -> None:
        for comparison in comparisons:
            comparison.witness(ended, signers)

    found = inspect_journal(journal, witness)
    for name, key in required:
        _check_key(found, name, key)
    agreed = {c.participant: c.conclude(found.session, not found.header.nonce) for c in comparisons}
    with open_journal(journal) as reader:
        for folder, comparison in zip(folders, comparisons, strict=True):
            if (own := authority or ProducerFolder(folder).authority_certificate).is_file():
                comparison.check_heads(reader, _authority(own))
    if authority is not None:
        _check_head(found, _authority(authority))
    if as_json:
        signed = {"receipts": agreed, "head_signed": True if authority else None}
        click.echo(json.dumps(_document(found) | signed))
        return
    for line in _lines(found, agreed):
        click.echo(inert(line))
    if authority is not None:
        click.echo("the market's ISO signed this digest")


@click.command("receipts")
@click.argument("source", type=click.Path(path_type=Path))
@click.option(
    "--authority",
    type=click.Path(path_type=Path),
    help="Your own copy of the market's authority.pem. By default, the one beside the receipts.",
)
def receipts_command(source: Path, authority: Path | None) -> None:
    """Check that the ISO signed a party's receipts, and print what they say.

    SOURCE is a producer's folder, or its receipts.jsonl. No journal is needed. Exits 2 if any
    receipt is unsigned or was edited.
    """
    home = ProducerFolder(source if source.is_dir() else source.parent)
    path = home.receipts if source.is_dir() else source
    kept, pem = list(read_receipts(path)), _authority(authority or home.authority_certificate)
    if not kept:
        raise InputError(f"{path}: holds no receipt")
    if false := {own.period for own in kept if not own.is_attested(pem)}:
        raise InputError(f"{path}: this market's ISO did not sign the receipt for {named(false)}")
    for own in kept:
        told = (
            f"{spoken(own.receipt.status)}, {own.receipt.mw:g} MW, {own.receipt.payment:,.2f} $/h"
        )
        whose = f"{own.participant} in {named([own.period])} of session {own.session[:12]}"
        click.echo(inert(f"the ISO signed for {whose}: {told}"))


def _authority(path: Path) -> bytes:
    return read_text(path).content.encode()


def _check_head(found: Inspection, authority_pem: bytes) -> None:
    head = found.attestation
    if head is None or head[:2] != (found.record_count, found.digest):
        raise InputError("the ISO did not sign this journal's head")
    if not is_attested(head, authority_pem, found.session):
        raise InputError("the signature on the journal's head is not that of this market's ISO")


@click.command("key")
@click.argument("folder", type=click.Path(path_type=Path))
def key_command(folder: Path) -> None:
    """Print a party's public key, making its signing key if it has none.

    Run it on the party's own machine, and publish what it prints. Anyone can then tell with
    `audit --key` that a signature is this party's, and not the operator's.
    """
    home = ProducerFolder(folder)
    home.check()
    click.echo(SigningKey.read_or_make(home.signing_key).public)


@click.command("archive")
@click.argument("folder", type=click.Path(path_type=Path))
def archive_command(folder: Path) -> None:
    """Put a session away, so that the ISO can begin another.

    FOLDER is the ISO's folder, or the journal itself. It becomes journal.1.db, or the next free
    number, with all that a crash may have left in its write-ahead log.
    """
    journal = folder / "journal.db" if folder.is_dir() else folder
    if journal.suffix != ".db" or not journal.parent.is_dir():
        raise InputError(f"{folder}: neither the ISO's folder nor a journal")
    target = archive(journal)
    if target is None:
        raise InputError(f"{journal}: there is no journal to archive")
    if target.exists():
        click.echo(inert(f"archived the session as {target}"))
    else:
        click.echo(inert(f"kept the log as {target}-wal; put its journal beside it as {target}"))


def _required_key(pair: str) -> tuple[str, str]:
    if not (found := re.fullmatch(r"(.+)=([0-9a-fA-F]{64})", pair.strip())):
        message = f"{pair!r} is not ID=KEY, with the 64 digits that `nashgrid key` prints"
        raise click.BadParameter(message, param_hint="--key")
    return found[1], found[2].lower()


def _comparison(path: Path) -> ReceiptCheck:
    if path.is_file():
        return ReceiptCheck(path, None)
    home = ProducerFolder(path)
    key = SigningKey.read(home.signing_key).public if home.signing_key.exists() else None
    return ReceiptCheck(home.receipts, key)


def _check_key(found: Inspection, name: str, key: str) -> None:
    if name not in (roster := found.header.agenda.roster()):
        raise InputError(unknown("party", name, roster))
    signing = found.signing.get(name)
    if signing and signing.unsigned_periods:
        raise InputError(f"{name} did not sign {named(signing.unsigned_periods)}")
    if signing and (others := signing.by_key.keys() - {key}):
        raise InputError(f"a settlement of {name} is signed with another key, {min(others)}")


def _document(found: Inspection) -> dict[str, object]:
    return {
        "status": "verified",
        "periods": [ending.status for ending in found.endings],
        "version": found.header.version,
        "seed": found.header.agenda.market.seed,
        "digest": found.digest,
        "session": found.session,
        "signed": {name: party.by_key for name, party in found.signing.items() if party.by_key},
        "unsigned": {
            name: [period + 1 for period in party.unsigned_periods]
            for name, party in found.signing.items()
            if party.unsigned_periods
        },
    }


def _lines(found: Inspection, agreed: Mapping[str, int]) -> Iterator[str]:
    agenda, counts = found.header.agenda, Counter[str](ending.status for ending in found.endings)
    if "aborted" not in counts and len(found.endings) < len(agenda.periods):
        counts["not yet ended"] = len(agenda.periods) - len(found.endings)
    market = agenda.market
    yield f"{market.name}: {market.mechanism}, seed {market.seed}, nashgrid {found.header.version}"
    yield "periods: " + ", ".join(f"{count} {spoken(status)}" for status, count in counts.items())
    yield f"all {found.record_count} records are intact, and each settlement follows from them"
    missing = []
    for name, party in found.signing.items():
        for key, count in party.by_key.items():
            yield f"{name} signed {counted(count, 'settlement')} with key {key}"
        if party.unsigned_periods:
            missing.append(f"{name} ({named(party.unsigned_periods)})" if party.by_key else name)
    if missing:
        yield f"signatures are missing from {some(missing, 100)}"
    for name, count in agreed.items():
        yield f"the journal agrees with the {counted(count, 'receipt')} of {name}"
    yield f"digest {found.digest}"
