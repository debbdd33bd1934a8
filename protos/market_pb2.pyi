from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Status(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    STATUS_UNSPECIFIED: _ClassVar[Status]
    STATUS_SETTLED: _ClassVar[Status]
    STATUS_INFEASIBLE: _ClassVar[Status]
    STATUS_NOT_CONVERGED: _ClassVar[Status]
    STATUS_ABORTED: _ClassVar[Status]
STATUS_UNSPECIFIED: Status
STATUS_SETTLED: Status
STATUS_INFEASIBLE: Status
STATUS_NOT_CONVERGED: Status
STATUS_ABORTED: Status

class FromParticipant(_message.Message):
    __slots__ = ("hello", "reply", "verdict", "resign", "goodbye", "signature")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    REPLY_FIELD_NUMBER: _ClassVar[int]
    VERDICT_FIELD_NUMBER: _ClassVar[int]
    RESIGN_FIELD_NUMBER: _ClassVar[int]
    GOODBYE_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    reply: Reply
    verdict: Verdict
    resign: Resign
    goodbye: Goodbye
    signature: Signature
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., reply: _Optional[_Union[Reply, _Mapping]] = ..., verdict: _Optional[_Union[Verdict, _Mapping]] = ..., resign: _Optional[_Union[Resign, _Mapping]] = ..., goodbye: _Optional[_Union[Goodbye, _Mapping]] = ..., signature: _Optional[_Union[Signature, _Mapping]] = ...) -> None: ...

class Signature(_message.Message):
    __slots__ = ("public_key", "value")
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    public_key: bytes
    value: bytes
    def __init__(self, public_key: _Optional[bytes] = ..., value: _Optional[bytes] = ...) -> None: ...

class FromIso(_message.Message):
    __slots__ = ("brief", "turn", "call", "receipt", "farewell", "attestation")
    BRIEF_FIELD_NUMBER: _ClassVar[int]
    TURN_FIELD_NUMBER: _ClassVar[int]
    CALL_FIELD_NUMBER: _ClassVar[int]
    RECEIPT_FIELD_NUMBER: _ClassVar[int]
    FAREWELL_FIELD_NUMBER: _ClassVar[int]
    ATTESTATION_FIELD_NUMBER: _ClassVar[int]
    brief: Brief
    turn: Turn
    call: Call
    receipt: Receipt
    farewell: Farewell
    attestation: Attestation
    def __init__(self, brief: _Optional[_Union[Brief, _Mapping]] = ..., turn: _Optional[_Union[Turn, _Mapping]] = ..., call: _Optional[_Union[Call, _Mapping]] = ..., receipt: _Optional[_Union[Receipt, _Mapping]] = ..., farewell: _Optional[_Union[Farewell, _Mapping]] = ..., attestation: _Optional[_Union[Attestation, _Mapping]] = ...) -> None: ...

class Attestation(_message.Message):
    __slots__ = ("position", "digest", "certificate", "value")
    POSITION_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    CERTIFICATE_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    position: int
    digest: str
    certificate: bytes
    value: bytes
    def __init__(self, position: _Optional[int] = ..., digest: _Optional[str] = ..., certificate: _Optional[bytes] = ..., value: _Optional[bytes] = ...) -> None: ...

class Message(_message.Message):
    __slots__ = ("quantities", "prices", "commitment")
    QUANTITIES_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    COMMITMENT_FIELD_NUMBER: _ClassVar[int]
    quantities: _containers.RepeatedScalarFieldContainer[float]
    prices: _containers.RepeatedScalarFieldContainer[float]
    commitment: CommitmentOffer
    def __init__(self, quantities: _Optional[_Iterable[float]] = ..., prices: _Optional[_Iterable[float]] = ..., commitment: _Optional[_Union[CommitmentOffer, _Mapping]] = ...) -> None: ...

class CommitmentOffer(_message.Message):
    __slots__ = ("no_load", "start_cost")
    NO_LOAD_FIELD_NUMBER: _ClassVar[int]
    START_COST_FIELD_NUMBER: _ClassVar[int]
    no_load: float
    start_cost: _containers.RepeatedCompositeFieldContainer[StartStep]
    def __init__(self, no_load: _Optional[float] = ..., start_cost: _Optional[_Iterable[_Union[StartStep, _Mapping]]] = ...) -> None: ...

class StartStep(_message.Message):
    __slots__ = ("off_h", "price")
    OFF_H_FIELD_NUMBER: _ClassVar[int]
    PRICE_FIELD_NUMBER: _ClassVar[int]
    off_h: float
    price: float
    def __init__(self, off_h: _Optional[float] = ..., price: _Optional[float] = ...) -> None: ...

class Field(_message.Message):
    __slots__ = ("name", "values")
    NAME_FIELD_NUMBER: _ClassVar[int]
    VALUES_FIELD_NUMBER: _ClassVar[int]
    name: str
    values: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, name: _Optional[str] = ..., values: _Optional[_Iterable[float]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("participant", "next_period", "revision", "session")
    PARTICIPANT_FIELD_NUMBER: _ClassVar[int]
    NEXT_PERIOD_FIELD_NUMBER: _ClassVar[int]
    REVISION_FIELD_NUMBER: _ClassVar[int]
    SESSION_FIELD_NUMBER: _ClassVar[int]
    participant: str
    next_period: int
    revision: int
    session: str
    def __init__(self, participant: _Optional[str] = ..., next_period: _Optional[int] = ..., revision: _Optional[int] = ..., session: _Optional[str] = ...) -> None: ...

class Brief(_message.Message):
    __slots__ = ("number", "period", "period_label", "mechanism", "process", "participant", "bus", "min_mw", "max_mw", "seed", "terms", "labels", "hours", "side", "plants", "links", "stage", "interval", "scheduled_mw", "scheduled_price")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    PERIOD_LABEL_FIELD_NUMBER: _ClassVar[int]
    MECHANISM_FIELD_NUMBER: _ClassVar[int]
    PROCESS_FIELD_NUMBER: _ClassVar[int]
    PARTICIPANT_FIELD_NUMBER: _ClassVar[int]
    BUS_FIELD_NUMBER: _ClassVar[int]
    MIN_MW_FIELD_NUMBER: _ClassVar[int]
    MAX_MW_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    TERMS_FIELD_NUMBER: _ClassVar[int]
    LABELS_FIELD_NUMBER: _ClassVar[int]
    HOURS_FIELD_NUMBER: _ClassVar[int]
    SIDE_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    LINKS_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    INTERVAL_FIELD_NUMBER: _ClassVar[int]
    SCHEDULED_MW_FIELD_NUMBER: _ClassVar[int]
    SCHEDULED_PRICE_FIELD_NUMBER: _ClassVar[int]
    number: int
    period: int
    period_label: str
    mechanism: str
    process: str
    participant: str
    bus: str
    min_mw: float
    max_mw: float
    seed: int
    terms: _containers.RepeatedCompositeFieldContainer[Field]
    labels: _containers.RepeatedScalarFieldContainer[str]
    hours: float
    side: str
    plants: _containers.RepeatedCompositeFieldContainer[Brief]
    links: _containers.RepeatedCompositeFieldContainer[Link]
    stage: str
    interval: int
    scheduled_mw: float
    scheduled_price: float
    def __init__(self, number: _Optional[int] = ..., period: _Optional[int] = ..., period_label: _Optional[str] = ..., mechanism: _Optional[str] = ..., process: _Optional[str] = ..., participant: _Optional[str] = ..., bus: _Optional[str] = ..., min_mw: _Optional[float] = ..., max_mw: _Optional[float] = ..., seed: _Optional[int] = ..., terms: _Optional[_Iterable[_Union[Field, _Mapping]]] = ..., labels: _Optional[_Iterable[str]] = ..., hours: _Optional[float] = ..., side: _Optional[str] = ..., plants: _Optional[_Iterable[_Union[Brief, _Mapping]]] = ..., links: _Optional[_Iterable[_Union[Link, _Mapping]]] = ..., stage: _Optional[str] = ..., interval: _Optional[int] = ..., scheduled_mw: _Optional[float] = ..., scheduled_price: _Optional[float] = ...) -> None: ...

class Link(_message.Message):
    __slots__ = ("name", "plants", "coefficients", "low", "high")
    NAME_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    COEFFICIENTS_FIELD_NUMBER: _ClassVar[int]
    LOW_FIELD_NUMBER: _ClassVar[int]
    HIGH_FIELD_NUMBER: _ClassVar[int]
    name: str
    plants: _containers.RepeatedScalarFieldContainer[int]
    coefficients: _containers.RepeatedScalarFieldContainer[float]
    low: float
    high: float
    def __init__(self, name: _Optional[str] = ..., plants: _Optional[_Iterable[int]] = ..., coefficients: _Optional[_Iterable[float]] = ..., low: _Optional[float] = ..., high: _Optional[float] = ...) -> None: ...

class Quote(_message.Message):
    __slots__ = ("mw", "price", "stiffness", "slack_mw", "message", "advice", "direction_only")
    MW_FIELD_NUMBER: _ClassVar[int]
    PRICE_FIELD_NUMBER: _ClassVar[int]
    STIFFNESS_FIELD_NUMBER: _ClassVar[int]
    SLACK_MW_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    ADVICE_FIELD_NUMBER: _ClassVar[int]
    DIRECTION_ONLY_FIELD_NUMBER: _ClassVar[int]
    mw: float
    price: float
    stiffness: float
    slack_mw: float
    message: Message
    advice: _containers.RepeatedCompositeFieldContainer[Field]
    direction_only: bool
    def __init__(self, mw: _Optional[float] = ..., price: _Optional[float] = ..., stiffness: _Optional[float] = ..., slack_mw: _Optional[float] = ..., message: _Optional[_Union[Message, _Mapping]] = ..., advice: _Optional[_Iterable[_Union[Field, _Mapping]]] = ..., direction_only: _Optional[bool] = ...) -> None: ...

class Turn(_message.Message):
    __slots__ = ("brief", "number", "quote", "message", "view", "acknowledged", "plants")
    BRIEF_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    QUOTE_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    VIEW_FIELD_NUMBER: _ClassVar[int]
    ACKNOWLEDGED_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    brief: int
    number: int
    quote: Quote
    message: Message
    view: _containers.RepeatedCompositeFieldContainer[Field]
    acknowledged: int
    plants: _containers.RepeatedCompositeFieldContainer[Turn]
    def __init__(self, brief: _Optional[int] = ..., number: _Optional[int] = ..., quote: _Optional[_Union[Quote, _Mapping]] = ..., message: _Optional[_Union[Message, _Mapping]] = ..., view: _Optional[_Iterable[_Union[Field, _Mapping]]] = ..., acknowledged: _Optional[int] = ..., plants: _Optional[_Iterable[_Union[Turn, _Mapping]]] = ...) -> None: ...

class Reply(_message.Message):
    __slots__ = ("turn", "message", "mw", "report", "plants")
    TURN_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    MW_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    turn: int
    message: Message
    mw: float
    report: _containers.RepeatedCompositeFieldContainer[Field]
    plants: _containers.RepeatedCompositeFieldContainer[Reply]
    def __init__(self, turn: _Optional[int] = ..., message: _Optional[_Union[Message, _Mapping]] = ..., mw: _Optional[float] = ..., report: _Optional[_Iterable[_Union[Field, _Mapping]]] = ..., plants: _Optional[_Iterable[_Union[Reply, _Mapping]]] = ...) -> None: ...

class Call(_message.Message):
    __slots__ = ("brief", "number", "message", "view", "hint", "allowed_gain", "plants", "link_prices")
    BRIEF_FIELD_NUMBER: _ClassVar[int]
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    VIEW_FIELD_NUMBER: _ClassVar[int]
    HINT_FIELD_NUMBER: _ClassVar[int]
    ALLOWED_GAIN_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    LINK_PRICES_FIELD_NUMBER: _ClassVar[int]
    brief: int
    number: int
    message: Message
    view: _containers.RepeatedCompositeFieldContainer[Field]
    hint: _containers.RepeatedCompositeFieldContainer[Field]
    allowed_gain: float
    plants: _containers.RepeatedCompositeFieldContainer[Call]
    link_prices: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, brief: _Optional[int] = ..., number: _Optional[int] = ..., message: _Optional[_Union[Message, _Mapping]] = ..., view: _Optional[_Iterable[_Union[Field, _Mapping]]] = ..., hint: _Optional[_Iterable[_Union[Field, _Mapping]]] = ..., allowed_gain: _Optional[float] = ..., plants: _Optional[_Iterable[_Union[Call, _Mapping]]] = ..., link_prices: _Optional[_Iterable[float]] = ...) -> None: ...

class Verdict(_message.Message):
    __slots__ = ("call", "confirms", "gain")
    CALL_FIELD_NUMBER: _ClassVar[int]
    CONFIRMS_FIELD_NUMBER: _ClassVar[int]
    GAIN_FIELD_NUMBER: _ClassVar[int]
    call: int
    confirms: bool
    gain: float
    def __init__(self, call: _Optional[int] = ..., confirms: _Optional[bool] = ..., gain: _Optional[float] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("brief", "period", "status", "reason", "mw", "payment", "message", "view", "price", "plants", "stage", "charges", "scheduled_mw")
    BRIEF_FIELD_NUMBER: _ClassVar[int]
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    MW_FIELD_NUMBER: _ClassVar[int]
    PAYMENT_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    VIEW_FIELD_NUMBER: _ClassVar[int]
    PRICE_FIELD_NUMBER: _ClassVar[int]
    PLANTS_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    CHARGES_FIELD_NUMBER: _ClassVar[int]
    SCHEDULED_MW_FIELD_NUMBER: _ClassVar[int]
    brief: int
    period: int
    status: Status
    reason: str
    mw: float
    payment: float
    message: Message
    view: _containers.RepeatedCompositeFieldContainer[Field]
    price: float
    plants: _containers.RepeatedCompositeFieldContainer[Receipt]
    stage: str
    charges: _containers.RepeatedCompositeFieldContainer[Field]
    scheduled_mw: float
    def __init__(self, brief: _Optional[int] = ..., period: _Optional[int] = ..., status: _Optional[_Union[Status, str]] = ..., reason: _Optional[str] = ..., mw: _Optional[float] = ..., payment: _Optional[float] = ..., message: _Optional[_Union[Message, _Mapping]] = ..., view: _Optional[_Iterable[_Union[Field, _Mapping]]] = ..., price: _Optional[float] = ..., plants: _Optional[_Iterable[_Union[Receipt, _Mapping]]] = ..., stage: _Optional[str] = ..., charges: _Optional[_Iterable[_Union[Field, _Mapping]]] = ..., scheduled_mw: _Optional[float] = ...) -> None: ...

class Resign(_message.Message):
    __slots__ = ("reason", "bad_input")
    REASON_FIELD_NUMBER: _ClassVar[int]
    BAD_INPUT_FIELD_NUMBER: _ClassVar[int]
    reason: str
    bad_input: bool
    def __init__(self, reason: _Optional[str] = ..., bad_input: _Optional[bool] = ...) -> None: ...

class Farewell(_message.Message):
    __slots__ = ("reason",)
    REASON_FIELD_NUMBER: _ClassVar[int]
    reason: str
    def __init__(self, reason: _Optional[str] = ...) -> None: ...

class Goodbye(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
