"""What is signed, byte for byte. docs/reference/protocol.md gives the layout."""

import struct
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from mechanisms.arrays import Fields, Floats, floats
from mechanisms.exchange import Answer, Brief, Call, Message, Receipt

# One plant in one period: the period, its message, and its view. A bid has no view.
_Part: TypeAlias = tuple[int, Message, Fields]
# A participant, and the receipt that it was sent.
Told: TypeAlias = tuple[str, Receipt]

# Ed25519's field, and its curve's d.
_PRIME = 2**255 - 19
_CURVE_D = -121665 * pow(121666, -1, _PRIME)


class Attestation(NamedTuple):
    """The ISO's word on a journal's head. Its certificate and signature are DER, in hexadecimal."""

    position: int
    digest: str
    certificate: str
    value: str


class Signature(NamedTuple):
    """Ed25519: the signer's public key, and the signature. Both are hexadecimal."""

    key: str
    value: str

    def is_over(self, content: bytes) -> bool:
        # Sessions in which nobody signs are spared this import.
        from cryptography.exceptions import InvalidSignature
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

        try:
            key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(self.key))
            key.verify(bytes.fromhex(self.value), content)
        except (InvalidSignature, ValueError):
            return False
        return not _has_small_order(key.public_bytes_raw())


def _has_small_order(key: bytes) -> bool:
    """Anyone can sign for these eight points, so that a signature by one proves nothing."""
    y = int.from_bytes(key, "little") % 2**255
    # The orders 1 and 2, the order 4, and the order 8.
    return (y * y - 1) * y * (_CURVE_D * y**4 + 2 * y * y - 1) % _PRIME == 0


def confirmation(session: str, brief: Brief, call: Call) -> bytes:
    pairs = zip(brief.plants or (brief,), call.plants or (call,), strict=False)
    parts = [(seat.period, part.message, part.view) for seat, part in pairs]
    return _content("confirm", session, brief.participant, brief.number, call.number, parts)


def bid(session: str, brief: Brief, turn: int, answer: Answer) -> bytes:
    pairs = zip(brief.plants or (brief,), answer.plants or (answer,), strict=False)
    parts: list[_Part] = [(seat.period, part.message, {}) for seat, part in pairs]
    return _content("bid", session, brief.participant, brief.number, turn, parts)


def behind(receipt: Receipt, session: str, participant: str, number: int, is_bid: bool) -> bytes:
    """The confirmation or bid that a settled receipt claims to rest on."""
    parts = [(p.period, p.message, {} if is_bid else p.view) for p in receipt.plants or (receipt,)]
    act = "bid" if is_bid else "confirm"
    return _content(act, session, participant, receipt.brief, number, parts)


def attested(session: str, position: int, digest: str, told: Told | None) -> bytes:
    """A journal's head, and then any receipt: the whole of it, and each of its plants'."""
    head = _content("head", session, digest, position, 0, ())
    if told is None:
        return head
    participant, receipt = told
    parts = [(own.period, own.message, _figures(own)) for own in (receipt, *receipt.plants)]
    act = f"receipt {receipt.status}"
    return head + _content(act, session, participant, receipt.brief, len(parts), parts)


def _figures(receipt: Receipt) -> Fields:
    amounts = {name: getattr(receipt, name) for name in ("mw", "payment", "price", "scheduled_mw")}
    amounts |= {f"charge {name}": amount for name, amount in receipt.charges.items()}
    figures = {f"view {name}": values for name, values in receipt.view.items()}
    return figures | {
        name: floats(amount) for name, amount in amounts.items() if amount is not None
    }


def _content(
    act: str, session: str, participant: str, brief: int, number: int, parts: Iterable[_Part]
) -> bytes:
    pieces = [*map(_text, (f"nashgrid.v1 {act}", session, participant)), _count(brief, number)]
    for period, message, view in parts:
        pieces += [_count(period), _vector(message.quantities), _vector(message.prices)]
        if (offer := message.commitment) is not None:
            # Signed as named fields, so that a message without them is signed as it always was.
            steps = floats(*(number for step in offer.start_cost for number in step))
            view = {**view, "no_load": floats(offer.no_load), "start_cost": steps}
        pieces.append(_count(len(view)))
        for name in sorted(view):
            pieces += [_text(name), _vector(view[name])]
    return b"".join(pieces)


def _count(*numbers: int) -> bytes:
    return struct.pack(f"<{len(numbers)}Q", *numbers)


def _text(text: str) -> bytes:
    data = text.encode()
    return _count(len(data)) + data


def _vector(values: Floats) -> bytes:
    # Adding zero makes -0.0 into 0.0, which the session holds to be the same message.
    return _count(values.size) + (values + 0.0).astype("<f8", copy=False).tobytes()
