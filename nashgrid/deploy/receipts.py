"""The receipts that a party keeps on its own disk, and their comparison with a journal."""

import json
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, cast

import msgspec
from google.protobuf import json_format

from mechanisms.errors import BadMessage, InputError, refusing_path, some
from mechanisms.exchange import Receipt
from protos import market_pb2 as pb
from protos.attestation import is_attested
from protos.codec import decode_from_iso, encode_from_iso
from protos.signing import Attestation

if TYPE_CHECKING:
    from iso_server.history.records import Ended
    from iso_server.journal.reader import Reader

FORMAT = 1

log = logging.getLogger("nashgrid.producer")


@dataclass(frozen=True)
class Kept:
    session: str
    participant: str
    period: int
    digest: bytes
    wire: pb.Receipt = field(compare=False)
    attestation: Attestation | None = field(compare=False)

    @property
    def receipt(self) -> Receipt:
        """Raises BadMessage if it is malformed."""
        return cast(Receipt, decode_from_iso(pb.FromIso(receipt=self.wire).SerializeToString()))

    def is_attested(self, authority_pem: bytes) -> bool:
        with suppress(BadMessage):
            told, signed = (self.participant, self.receipt), self.attestation
            return signed is not None and is_attested(signed, authority_pem, self.session, told)
        return False


class ReceiptFile:
    """One JSON object to a line, only ever appended to. It may span several sessions."""

    def __init__(self, path: Path, participant: str, authority_pem: bytes = b"") -> None:
        self._path, self._participant, self._authority_pem = path, participant, authority_pem
        self._kept = set(read_receipts(path)) if path.exists() else set()
        self._has_failed = False

    def keep(self, session: str, receipt: Receipt, attestation: Attestation | None = None) -> None:
        """On disk when this returns. A disk that fails costs the copy, but stops no market."""
        wire = _wire(receipt)
        kept = Kept(session, self._participant, receipt.period, _digest(wire), wire, attestation)
        if kept in self._kept:
            return
        if attestation and not kept.is_attested(self._authority_pem):
            log.warning("the ISO's signature on the receipt for %s is false", named([kept.period]))
        entry = {"format": FORMAT, "session": session, "participant": self._participant}
        entry["receipt"] = json_format.MessageToDict(wire, preserving_proto_field_name=True)
        if attestation:
            entry["attestation"] = attestation._asdict()
        try:
            self._append(json.dumps(entry))
        except OSError as error:
            if not self._has_failed:
                log.warning("cannot keep receipts in %s: %s", self._path, error.strerror)
            self._has_failed = True
        else:
            self._kept.add(kept)

    def _append(self, line: str) -> None:
        with open(self._path, "a+b", opener=lambda path, how: os.open(path, how, 0o600)) as file:
            if file.tell():
                file.seek(-1, os.SEEK_END)
                # A crash may have cut the last line short.
                line = line if file.read(1) == b"\n" else f"\n{line}"
            file.write(f"{line}\n".encode())
            file.flush()
            os.fsync(file.fileno())


def read_receipts(path: Path) -> Iterator[Kept]:
    """A damaged line is passed over with a warning, so that it costs no other receipt."""
    with refusing_path(path, "read the receipts"), path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            if kept := _parsed(line, path):
                yield kept
            elif line.strip():
                log.warning("%s, line %d: not a whole receipt; passing over it", path, number)


def _parsed(line: bytes, path: Path) -> Kept | None:
    found = FORMAT
    with suppress(
        ValueError, TypeError, KeyError, RecursionError, json_format.Error, msgspec.ValidationError
    ):
        entry = json.loads(line.decode("utf-8-sig"))
        if (found := entry["format"]) == FORMAT:
            wire = json_format.ParseDict(dict(entry["receipt"]), pb.Receipt())
            signed = entry.get("attestation")
            attestation = signed and msgspec.convert(
                [signed[k] for k in Attestation._fields], Attestation
            )
            whose = str(entry["session"]), str(entry["participant"])
            return Kept(*whose, wire.period, _digest(wire), wire, attestation or None)
    if found != FORMAT:
        raise InputError(f"{path}: receipts of format {found!r:.20}; this release reads {FORMAT}")
    return None


class ReceiptCheck:
    """Hears a journal's endings, and then says whether they are what one party was told."""

    def __init__(self, path: Path, own_key: str | None) -> None:
        self._path, self._own_key = path, own_key
        self._kept = list(read_receipts(path))
        if not self._kept:
            raise InputError(f"{path}: holds no receipt")
        self.participant = self._kept[-1].participant
        self._recorded: dict[int, bytes] = {}
        # The key on each of its settlements, or None.
        self._keys: dict[int, str | None] = {}

    def check_heads(self, reader: "Reader", authority_pem: bytes) -> None:
        """Raise InputError unless the journal goes on from each head that the ISO signed."""
        for kept in self._kept:
            head = kept.attestation if kept.session == reader.session else None
            if (
                head
                and reader.digest_at(head.position) != head.digest
                and kept.is_attested(authority_pem)
            ):
                raise InputError(
                    f"the ISO signed another history for {self.participant} in "
                    f"{named([kept.period])}, so the journal was rewritten or set back"
                )

    def witness(self, ended: "Ended", keys: Mapping[str, str]) -> None:
        if receipt := ended.receipts.get(self.participant):
            self._recorded[receipt.period] = _digest(_wire(receipt))
            if receipt.status == "settled":
                self._keys[receipt.period] = keys.get(self.participant)

    def conclude(self, session: str, is_unnamed: bool) -> int:
        """Returns how many receipts agree, or raises InputError.

        A session that `is_unnamed` was begun by an ISO that did not tell the parties its name.
        """
        held = defaultdict[int, set[bytes]](set)
        for kept in self._kept:
            if kept.session == session or (is_unnamed and not kept.session):
                held[kept.period].add(kept.digest)
        if not held:
            raise InputError(
                f"{self._path}: no receipt is of this journal's session; "
                "it is another session's journal, or it was rewritten"
            )
        signed = {period: key for period, key in self._keys.items() if key is not None}
        faults = {
            "lacks its receipt": held.keys() - self._recorded.keys(),
            "differs from its receipt": {
                period
                for period, digest in self._recorded.items()
                if held.get(period, {digest}) != {digest}
            },
            "bears a key that is not its own": {
                period for period, key in signed.items() if self._own_key not in (None, key)
            },
            "settles it with neither a receipt nor its signature": {
                period
                for period, key in self._keys.items()
                if period not in held and (key is None or key != self._own_key)
            },
        }
        if found := [
            f"{fault} in {named(periods)}" for fault, periods in faults.items() if periods
        ]:
            raise InputError(f"for {self.participant}, the journal {'; '.join(found)}")
        return len(held)


def named(periods: set[int] | list[int]) -> str:
    plural = "s" * (len(periods) > 1)
    return f"period{plural} {some([str(period + 1) for period in sorted(periods)])}"


def _wire(receipt: Receipt) -> pb.Receipt:
    return pb.FromIso.FromString(encode_from_iso(receipt)).receipt


def _digest(wire: pb.Receipt) -> bytes:
    return sha256(wire.SerializeToString(deterministic=True)).digest()
