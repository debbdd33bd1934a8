"""What a real ISO refuses, while its market goes on."""

import asyncio
import struct
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import nashgrid
from iso_server.serving.stream import UNASKED_PER_S
from mechanisms.exchange import Brief, Hello, Receipt, Verdict
from mechanisms.model.costs import Polynomial
from nashgrid.deploy.authority import Authority
from nashgrid.deploy.folders import IsoFolder, ProducerFolder
from nashgrid.deploy.issue import invite_again, withdraw
from producer_client import connection
from producer_client.agent import Agent
from protos.codec import decode_from_iso, encode_from_participant
from protos.transport import CLIENT_OPTIONS, MAX_BYTES_TO_ISO, SERVICE
from tests.support.commands import finished, logged
from tests.support.grids import triangle

Code = grpc.StatusCode


@pytest.fixture
def market(deploy):
    market = deploy(triangle())
    logged(market.iso(), "listening")
    return market


def keys(market, name):
    return ProducerFolder(market.folder / name).credentials()


def channel(market, credentials):
    tls = grpc.ssl_channel_credentials(
        credentials.authority, credentials.key, credentials.certificate
    )
    return grpc.aio.secure_channel(market.address, tls, CLIENT_OPTIONS)


@asynccontextmanager
async def stream(market, credentials, *frames):
    async with channel(market, credentials) as opened:
        call = opened.stream_stream(f"/{SERVICE}/Join")(timeout=60)
        with suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
            for frame in frames:
                await call.write(
                    frame if isinstance(frame, bytes) else encode_from_participant(frame)
                )
        yield call


async def status(call):
    with suppress(grpc.aio.AioRpcError):
        while await call.read() is not grpc.aio.EOF:
            pass
    return await call.code()


async def take_part(market, names):
    """The producers run in this process, over real TLS. Returns each one's MW."""
    folders = [ProducerFolder(market.folder / name) for name in names]
    agents = [Agent(folder.producer()) for folder in folders]
    await asyncio.gather(
        *(
            connection.Connection(agent, market.address, folder.credentials()).take_part(30)
            for agent, folder in zip(agents, folders, strict=True)
        )
    )
    return [agent.statements[0].receipt.mw for agent in agents]


async def test_impostors_and_malformed_frames_are_refused(market):
    mine, stranger = keys(market, "g1"), Authority.create().issue_participant()
    attempts = [
        (replace(mine, key=None, certificate=None), [Hello("g1")], Code.UNAVAILABLE),
        (replace(stranger, authority=mine.authority), [Hello("g1")], Code.UNAVAILABLE),
        (IsoFolder(market.folder / "iso").credentials(), [Hello("g1")], Code.UNAUTHENTICATED),
        (keys(market, "g2"), [Hello("g1")], Code.PERMISSION_DENIED),
        (mine, [Verdict(1, True, 0.0)], Code.INVALID_ARGUMENT),
        # A client that knows of no sessions, with a receipt from an earlier one.
        (mine, [Hello("g1", 1)], Code.INVALID_ARGUMENT),
        (mine, [Hello("g1"), Hello("g2")], Code.INVALID_ARGUMENT),
        (mine, [Hello("g1"), b"\xff\xff"], Code.INVALID_ARGUMENT),
        (mine, [Hello("g1"), bytes(MAX_BYTES_TO_ISO + 1)], Code.RESOURCE_EXHAUSTED),
    ]
    for credentials, frames, code in attempts:
        async with stream(market, credentials, *frames) as call:
            assert await status(call) == code
    assert await take_part(market, ["g1", "g2", "g3"]) == pytest.approx([120, 40, 40])
    exit_status, _, log = finished(market.started[0])
    assert exit_status == 0
    assert "the certificate of g2 cannot speak for g1" in log
    assert "g3 joined" in log and "g3 left" in log


async def test_a_withdrawn_invitation_is_cut_off_and_a_new_one_works(market, tmp_path):
    old = keys(market, "g1")
    async with stream(market, old, Hello("g1")) as call:
        assert isinstance(decode_from_iso(await call.read()), Brief)
        withdraw(market.folder / "iso", ["g1"])
        assert await status(call) == Code.UNAUTHENTICATED
    again = invite_again(market.folder / "iso", tmp_path / "again", ["g1"]).folders["g1"]
    async with stream(market, old, Hello("g1")) as call:
        assert await status(call) == Code.UNAUTHENTICATED
    with (again / "producer.toml").open() as blank:
        filled = "cost = { linear = 10, quadratic = 0.01 }\n" + blank.read()
    (again / "producer.toml").write_text(filled)
    assert await take_part(market, [again, "g2", "g3"]) == pytest.approx([120, 40, 40])


async def test_a_second_connection_replaces_the_first(market):
    async with stream(market, keys(market, "g1"), Hello("g1")) as first:
        await first.read()
        assert await take_part(market, ["g1", "g2", "g3"]) == pytest.approx([120, 40, 40])
        assert await status(first) == Code.ABORTED


async def test_health_is_served(market):
    async with channel(market, IsoFolder(market.folder / "iso").credentials()) as opened:
        for service in ("", SERVICE):
            reply = await health_pb2_grpc.HealthStub(opened).Check(
                health_pb2.HealthCheckRequest(service=service)
            )
            assert reply.status == health_pb2.HealthCheckResponse.SERVING


async def test_a_flood_and_a_deaf_client_leave_memory_bounded_and_the_rest_served(deploy):
    market = deploy(triangle(on_absence="continue", answer_timeout_s=3))
    iso = market.iso("--linger", 0.5)
    logged(iso, "listening")
    before = psutil.Process(iso.pid).memory_info().rss
    # A well-formed frame of a later version, which the ISO has to read and ignore: 1 MiB.
    junk = b"\x7a\x80\x80\x40" + bytes(2**20)
    async with stream(market, keys(market, "g3"), Hello("g3"), *[junk] * 1000) as call:
        # A client whose write is cut short reports that in place of the server's status.
        assert await status(call) in (Code.RESOURCE_EXHAUSTED, Code.INTERNAL)
    logged(iso, "g3 left: more than 100 frames a second")
    # The last frame overdrew its allowance, which takes this long to recover.
    await asyncio.sleep(100 / UNASKED_PER_S)
    async with stream(market, keys(market, "g3"), Hello("g3")) as deaf:
        assert psutil.Process(iso.pid).memory_info().rss - before < 100 * 2**20
        assert await take_part(market, ["g1", "g2"]) == pytest.approx([120, 80])
        queued = []
        with suppress(grpc.aio.AioRpcError):
            while (data := await deaf.read()) is not grpc.aio.EOF:
                queued.append(type(decode_from_iso(data)).__name__)
    assert queued == ["Brief", "Turn", "Farewell"]


async def test_a_constant_term_is_in_no_frame_and_no_stored_byte(deploy, monkeypatch):
    canary, scenario = 987654.3210987, nashgrid.load("ieee14")
    _, *rest = scenario.producers["g1"].cost.coefficients
    market = deploy(scenario.with_producer("g1", cost=Polynomial((canary, *rest))))
    iso, sent, received = market.iso(), [], []

    def encode(*frame, **envelope):
        sent.append(encode_from_participant(*frame, **envelope))
        return sent[-1]

    def decode(data):
        received.append(data)
        return decode_from_iso(data)

    monkeypatch.setattr(connection, "encode_from_participant", encode)
    monkeypatch.setattr(connection, "decode_from_iso", decode)
    await take_part(market, scenario.producers)
    _, result, log = finished(iso)

    def shows(data):
        return struct.pack("<d", canary)[3:] in data or b"987654" in data

    files = {path: path.read_bytes() for path in market.folder.rglob("*") if path.is_file()}
    assert [path for path, data in files.items() if shows(data)] == [
        market.folder / "g1" / "producer.toml"
    ]
    assert len(sent) > 20 and not any(map(shows, [*sent, *received, f"{result}{log}".encode()]))

    frames = [decode_from_iso(data) for data in received]
    [brief] = [frame for frame in frames if isinstance(frame, Brief) and frame.participant == "g1"]
    # Bus 1 has lines to buses 2 and 5 only. The injections at bus 2 need it as a witness.
    assert brief.labels == ("angle:1", "angle:2", "angle:5", "injection:g2", "injection:load2")
    assert 100 / brief.terms["susceptance"] == pytest.approx([0.05917, 0.22304])
    assert {len(f.view["own_price"]) for f in frames if isinstance(f, Receipt)} == {
        len(f.labels) for f in frames if isinstance(f, Brief)
    }


async def test_a_refusal_arrives_even_while_a_frame_is_going_out(market):
    # Each Hello has the ISO write a brief just as it reads the bad frame.
    for name in ["g1", "g2"] * 15:
        async with stream(market, keys(market, name), Hello(name), b"\xff") as call:
            assert await status(call) == Code.INVALID_ARGUMENT


@pytest.mark.parametrize(
    ("size", "words"),
    [
        (MAX_BYTES_TO_ISO + 1, "had a frame refused"),
        (3 * MAX_BYTES_TO_ISO, "kept losing its stream"),
    ],
    ids=["over", "far over"],
)
async def test_a_refused_frame_is_never_reported_as_silence(deploy, size, words):
    plants = {"g1": {"max_mw": 9, "cost": 1}}
    keys_ = {"producers": plants, "loads": {"town": 5}, "session": {"answer_timeout_s": 3}}
    market = deploy(nashgrid.load(keys_ | {"mechanism": "nodal"}))
    logged(iso := market.iso("--linger", "0"), "listening")
    for _ in range(2):
        async with stream(market, keys(market, "g1"), Hello("g1"), bytes(size)) as call:
            assert await status(call) == Code.RESOURCE_EXHAUSTED
    reason = finished(iso)[1]["reason"]
    assert f"g1 {words}" in reason and "limit of 8.0 MiB" in reason
