"""What both ends must agree on beneath the frames: the route, TLS names and gRPC options."""

from dataclasses import dataclass, field

SERVICE = "nashgrid.v1.Market"
METHOD = "Join"
# The ISO's response headers: which session this is, how long an answer may take, and how large
# this party's frames may be.
SESSION_HEADER = "nashgrid-session"
ANSWER_TIMEOUT_HEADER = "nashgrid-answer-timeout-s"
MOST_BYTES_HEADER = "nashgrid-most-bytes"

# Each market has a certificate authority of its own, and only its ISO gets a server certificate.
# So the name in that certificate can be fixed, and the ISO may have any address.
ISO_NAME = "iso.nashgrid.invalid"

# A party may always send the first. One with many plants and periods may send up to the second.
MAX_BYTES_TO_ISO, MAX_BYTES_OF_PORTFOLIO = 8 * 2**20, 256 * 2**20
MAX_BYTES_TO_PARTICIPANT = 2**30

# Without pings a dead peer goes unnoticed for hours.
_KEEPALIVE = [
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.ping_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
]
SERVER_OPTIONS: list[tuple[str, int | str]] = [
    *_KEEPALIVE,
    # Must be below the clients' ping interval, or their pings end the stream.
    ("grpc.http2.min_ping_interval_without_data_ms", 2_000),
    # Otherwise a second ISO binds the same port without a word.
    ("grpc.so_reuseport", 0),
    ("grpc.max_concurrent_streams", 8),
]
CLIENT_OPTIONS: list[tuple[str, int | str]] = [
    *_KEEPALIVE,
    ("grpc.ssl_target_name_override", ISO_NAME),
    # Otherwise http_proxy captures even loopback.
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
    ("grpc.max_receive_message_length", MAX_BYTES_TO_PARTICIPANT),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
]


def too_large(size: int, most_bytes: int) -> str:
    return f"a frame of {size / 2**20:,.1f} MiB is over its limit of {most_bytes / 2**20:,.1f} MiB"


@dataclass(frozen=True)
class Credentials:
    """One party's keys, in PEM."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)
