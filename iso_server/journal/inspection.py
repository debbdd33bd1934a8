"""One pass over a journal: its settlements are recomputed, and its signatures checked."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias, cast

from iso_server.history.ending import Ending
from iso_server.history.records import Ended, Record, StageCleared
from iso_server.journal.audit import audit
from iso_server.journal.reader import Header, JournalError, Reader, open_journal
from iso_server.journal.signatures import Signed
from iso_server.journal.writer import Contents
from protos.signing import Attestation

# Hears of each ending, with the key by which each party signed it.
Witness: TypeAlias = Callable[[Ended, Mapping[str, str]], None]


@dataclass
class Signing:
    """One party's settlements: how many bear each of its keys, and which periods bear none."""

    by_key: Counter[str] = field(default_factory=Counter)
    unsigned_periods: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class Inspection:
    header: Header
    session: str
    digest: str
    record_count: int
    endings: list[Ending]
    signing: Mapping[str, Signing]
    # The ISO's signature on a head, not yet checked.
    attestation: Attestation | None


def inspect_journal(path: Path, witness: Witness = lambda ended, keys: None) -> Inspection:
    """Raises JournalError, naming the file, unless all of it is sound."""
    signing: dict[str, Signing] = {}

    def tally(ended: Ended, keys: Mapping[str, str]) -> None:
        for name, receipt in ended.receipts.items():
            if receipt.status == "settled":
                party = signing.setdefault(name, Signing())
                if name in keys:
                    party.by_key[keys[name]] += 1
                else:
                    party.unsigned_periods.append(receipt.period)
        witness(ended, keys)

    with open_journal(path) as reader:
        try:
            ledger = audit(Contents(reader.header, _witnessed(reader, tally), reader.digest))
        except JournalError as error:
            if str(error).startswith(str(path)):
                raise
            raise JournalError(f"{path}: {error}") from error
    return Inspection(
        reader.header,
        reader.session,
        reader.digest,
        reader.count,
        ledger.endings,
        signing,
        reader.attestation,
    )


def _witnessed(reader: Reader, witness: Witness) -> Iterator[Record]:
    """A horizon of several stages bears the keys of its first, whose bids its receipts hold."""
    signable: Ended | StageCleared | None = None
    first_keys: dict[str, str] | None = None
    for position, entry in enumerate(reader.entries(), start=2):
        consents = entry.consents if isinstance(entry, Signed) else {}
        for name, consent in consents.items():
            if signable is None or not consent.backs(signable, reader.session, name):
                raise JournalError(
                    f"record {position}: the signature of {name} is not on what was settled"
                )
        if signable is not None and first_keys is None:
            first_keys = {name: consent.signature.key for name, consent in consents.items()}
        if isinstance(signable, Ended):
            witness(signable, first_keys or {})
            first_keys = None
        signable = entry if isinstance(entry, Ended | StageCleared) else None
        # The audit passes over a signature, but must count it to name a faulty record rightly.
        yield cast(Record, entry)
    if isinstance(signable, Ended):
        witness(signable, first_keys or {})
