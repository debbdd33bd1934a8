"""The parties' signatures on a settlement: kept by the ISO, and checked again by an audit."""

import logging
import struct
from collections.abc import Mapping
from dataclasses import dataclass

from iso_server.history.records import Ended, StageCleared
from protos import signing
from protos.signing import Signature

log = logging.getLogger("nashgrid.iso")


@dataclass(frozen=True, slots=True)
class Consent:
    """A signature on the bid for turn `number`, or on the confirmation of call `number`."""

    number: int
    signature: Signature

    def backs(self, ended: Ended | StageCleared, session: str, participant: str) -> bool:
        receipt = ended.receipts.get(participant)
        if receipt is None or receipt.status != "settled":
            return False
        is_bid = isinstance(ended, StageCleared) or ended.ending.gains is None
        try:
            content = signing.behind(receipt, session, participant, self.number, is_bid)
        except (struct.error, UnicodeError):
            return False
        return self.signature.is_over(content)


@dataclass(frozen=True, slots=True)
class Signed:
    """Follows an ending or a stage, with the consent of each party that signed its part in it."""

    consents: Mapping[str, Consent]


def sound_consents(
    offered: Mapping[str, Consent], ended: Ended | StageCleared, session: str
) -> Signed | None:
    """A false signature counts as none. Recorded, it would let a party discredit the journal."""
    if isinstance(ended, Ended) and ended.ending.status != "settled":
        return None
    consents = {}
    for name in ended.receipts:
        if name in offered and offered[name].backs(ended, session, name):
            consents[name] = offered[name]
        elif name in offered:
            log.warning("the signature of %s is false, so its settlement goes unsigned", name)
    return Signed(consents) if consents else None
