"""Frames to bytes and back. Everything read from the wire is validated here."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from google.protobuf.message import DecodeError

from mechanisms import exchange as ex
from mechanisms.arrays import Fields, Floats
from mechanisms.errors import BadMessage
from protos import market_pb2 as pb
from protos.signing import Attestation, Signature

if TYPE_CHECKING:
    from google.protobuf.internal.containers import RepeatedCompositeFieldContainer

MAX_TEXT = 500
MAX_FIELDS = 64

_STATUSES: dict[ex.Status, pb.Status] = {
    "settled": pb.STATUS_SETTLED,
    "infeasible": pb.STATUS_INFEASIBLE,
    "not_converged": pb.STATUS_NOT_CONVERGED,
    "aborted": pb.STATUS_ABORTED,
}
_Wire = TypeVar("_Wire", pb.FromIso, pb.FromParticipant)
_Part = TypeVar("_Part")


class Envelope(NamedTuple):
    """A participant's frame, with the parts that concern the shell and not the session."""

    frame: ex.FromParticipant | ex.Hello | None
    session: str
    signature: Signature | None


def encode_from_iso(frame: ex.FromIso, attestation: Attestation | None = None) -> bytes:
    wire = pb.FromIso()
    if attestation is not None:
        _copy(attestation, wire.attestation, "position", "digest")
        wire.attestation.certificate, wire.attestation.value = map(bytes.fromhex, attestation[2:])
    match frame:
        case ex.Turn():
            _put_turn(frame, wire.turn)
        case ex.Call():
            _put_call(frame, wire.call)
        case ex.Brief():
            _put_brief(frame, wire.brief)
        case ex.Receipt():
            _put_receipt(frame, wire.receipt)
        case ex.Farewell():
            wire.farewell.reason = _cut(frame.reason)
    return wire.SerializeToString()


def encode_from_participant(
    frame: ex.FromParticipant | ex.Hello, session: str = "", signature: Signature | None = None
) -> bytes:
    wire = pb.FromParticipant()
    if signature is not None:
        wire.signature.public_key, wire.signature.value = map(bytes.fromhex, signature)
    match frame:
        case ex.Reply(turn, answer):
            wire.reply.turn = turn
            _put_answer(answer, wire.reply)
        case ex.Verdict():
            _copy(frame, wire.verdict, "call", "confirms", "gain")
        case ex.Hello():
            _copy(frame, wire.hello, "participant", "next_period", "revision")
            wire.hello.session = session
        case ex.Resign():
            wire.resign.reason, wire.resign.bad_input = _cut(frame.reason), frame.bad_input
        case ex.Goodbye():
            wire.goodbye.SetInParent()
    return wire.SerializeToString()


def decode_from_iso(data: bytes) -> ex.FromIso | None:
    """None for a frame from a later version. Raises BadMessage for a malformed one."""
    wire, read = _parse(pb.FromIso, data), _Reader()
    frame: ex.FromIso | None = None
    match wire.WhichOneof("frame"):
        case "turn":
            frame = _turn(wire.turn, read)
        case "call":
            frame = _call(wire.call, read)
        case "brief":
            frame = _brief(wire.brief, read)
        case "receipt":
            frame = _receipt(wire.receipt, read)
        case "farewell":
            frame = ex.Farewell(_text(wire.farewell.reason))
    read.check()
    return frame


def attestation_in(data: bytes) -> Attestation | None:
    """The ISO's signature beside a frame, if it has one."""
    wire = _parse(pb.FromIso, data)
    found = wire.attestation
    parts = found.position, _text(found.digest), found.certificate.hex(), found.value.hex()
    return Attestation(*parts) if wire.HasField("attestation") else None


def decode_from_participant(data: bytes) -> ex.FromParticipant | ex.Hello | None:
    """As `decode_from_iso`, except that the session judges the numbers, on every transport."""
    return open_envelope(data).frame


def open_envelope(data: bytes) -> Envelope:
    wire, signature = _parse(pb.FromParticipant, data), None
    if wire.HasField("signature"):
        key, value = wire.signature.public_key, wire.signature.value
        if (len(key), len(value)) != (32, 64):
            raise BadMessage("a signature has 64 bytes, and its public key 32")
        signature = Signature(key.hex(), value.hex())
    frame = _from_participant(wire, _Reader())
    session = _text(wire.hello.session) if isinstance(frame, ex.Hello) else ""
    return Envelope(frame, session, signature)


def _from_participant(
    wire: pb.FromParticipant, read: "_Reader"
) -> ex.FromParticipant | ex.Hello | None:
    match wire.WhichOneof("frame"):
        case "reply":
            return ex.Reply(wire.reply.turn, _answer(wire.reply, read))
        case "verdict":
            return ex.Verdict(wire.verdict.call, wire.verdict.confirms, wire.verdict.gain)
        case "hello":
            hello = wire.hello
            return ex.Hello(_text(hello.participant), hello.next_period, hello.revision)
        case "resign":
            return ex.Resign(_text(wire.resign.reason), wire.resign.bad_input)
        case "goodbye":
            return ex.Goodbye()
    return None


class _Reader:
    """Keeps every number that it reads, to check them all at once."""

    def __init__(self) -> None:
        self._numbers: list[float] = []

    def note(self, *values: float) -> None:
        self._numbers += values

    def array(self, values: Sequence[float]) -> Floats:
        # Slicing a repeated field gives a list in one step, four times faster than iterating.
        listed = values[:]
        self._numbers += listed
        return np.array(listed, dtype=np.float64)

    def message(self, wire: pb.Message) -> ex.Message:
        parts = None
        if wire.HasField("commitment"):
            steps = tuple((step.off_h, step.price) for step in wire.commitment.start_cost)
            parts = ex.CommitmentOffer(wire.commitment.no_load, steps)
            self.note(parts.no_load, *(number for step in steps for number in step))
        return ex.Message(self.array(wire.quantities), self.array(wire.prices), parts)

    def fields(self, wire: "RepeatedCompositeFieldContainer[pb.Field]") -> Fields:
        if len(wire) > MAX_FIELDS:
            raise BadMessage(f"a frame has more than {MAX_FIELDS} named fields")
        fields = {_text(field.name): self.array(field.values) for field in wire}
        if len(fields) != len(wire):
            raise BadMessage("a frame names one field twice")
        return fields

    def check(self) -> None:
        # A small norm clears them all, without waking numpy in a process that has just slept.
        if not math.hypot(*self._numbers) <= ex.LARGEST_NUMBER:
            ex.check_numbers("a frame", np.array(self._numbers))


def _plants(wire: Any, decode: Callable[[Any, _Reader], _Part], read: _Reader) -> tuple[_Part, ...]:
    if not wire.plants:
        return ()
    if any(plant.plants for plant in wire.plants):
        raise BadMessage("a plant's part of a frame has plants of its own")
    return tuple(decode(plant, read) for plant in wire.plants)


def _turn(wire: pb.Turn, read: _Reader) -> ex.Turn:
    q = wire.quote
    if q.stiffness < 0 or q.slack_mw < 0:
        raise BadMessage("a quote has a negative stiffness or slack")
    read.note(q.mw, q.price, q.stiffness, q.slack_mw)
    quote = ex.Quote(
        q.mw,
        q.price,
        q.stiffness,
        q.slack_mw,
        read.message(q.message),
        read.fields(q.advice),
        q.direction_only,
    )
    message, view = read.message(wire.message), read.fields(wire.view)
    plants = _plants(wire, _turn, read)
    return ex.Turn(wire.brief, wire.number, quote, message, view, wire.acknowledged, plants)


def _answer(wire: pb.Reply, read: _Reader) -> ex.Answer:
    plants = _plants(wire, _answer, read)
    return ex.Answer(read.message(wire.message), wire.mw, read.fields(wire.report), plants)


def _call(wire: pb.Call, read: _Reader) -> ex.Call:
    read.note(wire.allowed_gain)
    return ex.Call(
        wire.brief,
        wire.number,
        read.message(wire.message),
        read.fields(wire.view),
        read.fields(wire.hint),
        wire.allowed_gain,
        _plants(wire, _call, read),
        read.array(wire.link_prices),
    )


def _link(wire: pb.Link, plant_count: int, read: _Reader) -> ex.Link:
    plants, coefficients = tuple(wire.plants), tuple(wire.coefficients)
    if len(plants) != len(coefficients) or max(plants, default=0) >= plant_count:
        raise BadMessage("a link needs one coefficient for each plant, and plants of the brief")
    read.note(*coefficients, wire.low, wire.high)
    return ex.Link(_text(wire.name), plants, coefficients, wire.low, wire.high)


def _brief(wire: pb.Brief, read: _Reader) -> ex.Brief:
    read.note(wire.min_mw, wire.max_mw, wire.hours, wire.scheduled_mw, wire.scheduled_price)
    if wire.hours < 0:
        raise BadMessage("a brief's period has a negative length")
    # A plant with one output still has a choice if it may be off.
    is_block = wire.process == "sealed" and 0 < wire.min_mw == wire.max_mw
    if not (wire.min_mw < wire.max_mw or is_block):
        raise BadMessage("a brief leaves the participant no range")
    texts = (wire.period_label, wire.mechanism, wire.process, wire.participant, wire.bus)
    label, mechanism, process, participant, bus = map(_text, texts)
    return ex.Brief(
        number=wire.number,
        period=wire.period,
        period_label=label,
        mechanism=mechanism,
        process=process,
        participant=participant,
        bus=bus,
        min_mw=wire.min_mw,
        max_mw=wire.max_mw,
        seed=wire.seed,
        terms=read.fields(wire.terms),
        labels=tuple(map(_text, wire.labels)),
        hours=wire.hours or 1.0,
        side=_text(wire.side),
        plants=_plants(wire, _brief, read),
        links=tuple(_link(link, len(wire.plants), read) for link in wire.links),
        stage=_text(wire.stage) or ex.FIRST_STAGE,
        interval=wire.interval,
        scheduled_mw=_optional(wire, "scheduled_mw"),
        scheduled_price=_optional(wire, "scheduled_price"),
    )


def _receipt(wire: pb.Receipt, read: _Reader) -> ex.Receipt:
    status = next((name for name, code in _STATUSES.items() if code == wire.status), None)
    if status is None:
        raise BadMessage(f"a receipt has the unknown status {wire.status}")
    read.note(wire.mw, wire.payment, wire.price, wire.scheduled_mw)
    return ex.Receipt(
        brief=wire.brief,
        period=wire.period,
        status=status,
        reason=_text(wire.reason),
        mw=wire.mw,
        payment=wire.payment,
        message=read.message(wire.message),
        view=read.fields(wire.view),
        price=_optional(wire, "price"),
        plants=_plants(wire, _receipt, read),
        stage=_text(wire.stage),
        charges={name: float(own.sum()) for name, own in read.fields(wire.charges).items()},
        scheduled_mw=_optional(wire, "scheduled_mw"),
    )


def _optional(wire: Any, name: str) -> float | None:
    return float(getattr(wire, name)) if wire.HasField(name) else None


def _parse(kind: type[_Wire], data: bytes) -> _Wire:
    try:
        return kind.FromString(data)
    except DecodeError as error:
        raise BadMessage("a frame is not valid Protocol Buffers") from error


def _text(text: str) -> str:
    """The other party's words end up in logs and terminals, so they must be inert there."""
    if len(text) > MAX_TEXT:
        raise BadMessage(f"a text is longer than {MAX_TEXT} characters")
    return text if text.isprintable() else text.translate(_CONTROLS)


_CONTROLS = dict.fromkeys([*range(0x20), *range(0x7F, 0xA0)], "\N{REPLACEMENT CHARACTER}")


def _cut(text: str) -> str:
    return text[:MAX_TEXT]


def _copy(source: object, target: Any, *names: str) -> None:
    for name in names:
        if (value := getattr(source, name)) is not None:
            setattr(target, name, value)


def _put_turn(turn: ex.Turn, wire: pb.Turn) -> None:
    _copy(turn, wire, "brief", "number", "acknowledged")
    _copy(turn.quote, wire.quote, "mw", "price", "stiffness", "slack_mw", "direction_only")
    _put_message(turn.quote.message, wire.quote.message)
    _put_fields(turn.quote.advice, wire.quote.advice)
    _put_message(turn.message, wire.message)
    _put_fields(turn.view, wire.view)
    for plant in turn.plants:
        _put_turn(plant, wire.plants.add())


def _put_answer(answer: ex.Answer, wire: pb.Reply) -> None:
    wire.mw = answer.mw
    _put_message(answer.message, wire.message)
    _put_fields(answer.report, wire.report)
    for plant in answer.plants:
        _put_answer(plant, wire.plants.add())


def _put_call(call: ex.Call, wire: pb.Call) -> None:
    _copy(call, wire, "brief", "number", "allowed_gain")
    _put_message(call.message, wire.message)
    _put_fields(call.view, wire.view)
    _put_fields(call.hint, wire.hint)
    wire.link_prices.extend(call.link_prices.tolist())
    for plant in call.plants:
        _put_call(plant, wire.plants.add())


def _put_brief(brief: ex.Brief, wire: pb.Brief) -> None:
    _copy(brief, wire, "number", "period", "period_label", "mechanism", "process")
    _copy(brief, wire, "participant", "bus", "min_mw", "max_mw", "seed", "hours", "side")
    if brief.stage != ex.FIRST_STAGE:
        _copy(brief, wire, "stage", "interval", "scheduled_mw", "scheduled_price")
    _put_fields(brief.terms, wire.terms)
    wire.labels.extend(brief.labels)
    for plant in brief.plants:
        _put_brief(plant, wire.plants.add())
    for link in brief.links:
        added = wire.links.add(plants=link.plants, coefficients=link.coefficients)
        added.name, added.low, added.high = _cut(link.name), link.low, link.high


def _put_receipt(receipt: ex.Receipt, wire: pb.Receipt) -> None:
    _copy(receipt, wire, "brief", "period", "mw", "payment", "price", "stage", "scheduled_mw")
    wire.status, wire.reason = _STATUSES[receipt.status], _cut(receipt.reason)
    _put_message(receipt.message, wire.message)
    _put_fields(receipt.view, wire.view)
    for name, amount in receipt.charges.items():
        wire.charges.add(name=name, values=[amount])
    for plant in receipt.plants:
        _put_receipt(plant, wire.plants.add())


def _put_message(message: ex.Message, wire: pb.Message) -> None:
    wire.quantities.extend(message.quantities.tolist())
    wire.prices.extend(message.prices.tolist())
    if (parts := message.commitment) is not None:
        wire.commitment.no_load = parts.no_load
        for off_h, price in parts.start_cost:
            wire.commitment.start_cost.add(off_h=off_h, price=price)


def _put_fields(fields: Fields, wire: "RepeatedCompositeFieldContainer[pb.Field]") -> None:
    for name, values in fields.items():
        wire.add(name=name, values=values.tolist())
