"""What a party's own key and receipts prove, and what they catch."""

import json
import struct
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import nashgrid
from iso_server.history.records import Ended, Heard
from iso_server.journal.reader import open_journal
from iso_server.journal.signatures import Consent, Signed, sound_consents
from iso_server.journal.writer import Journal
from mechanisms.exchange import Call, Message
from nashgrid.cli import group
from nashgrid.deploy.authority import Authority
from nashgrid.deploy.folders import IsoFolder, ProducerFolder
from nashgrid.deploy.receipts import ReceiptFile, read_receipts
from nashgrid.deploy.signing_key import SigningKey
from protos import signing
from protos.attestation import Attester, is_attested
from tests.support.briefs import brief_for
from tests.support.commands import Deployment, finished
from tests.support.grids import triangle
from tests.support.journals import rewrite

NAMES = ("g1", "g2", "g3")


def call(*words):
    done = CliRunner().invoke(group, [*map(str, words)], catch_exceptions=False)
    return done.stdout


@pytest.fixture(scope="module", params=["network", "nodal"])
def market(request, tmp_path_factory):
    """Two periods, played to the end. Only g1 made its key beforehand."""
    scenario = triangle().repeated(2).with_options(mechanism=request.param)
    market = Deployment(scenario, tmp_path_factory.mktemp("signed"))
    market.keys = {name: call("key", market.folder / name).strip() for name in NAMES[:1]}
    try:
        for process in [market.iso(), *map(market.producer, NAMES)]:
            assert finished(process)[0] == 0
    finally:
        market.close()
    market.keys["g2"] = call("key", market.folder / "g2").strip()
    return market


def test_the_audit_says_who_signed_and_the_operator_holds_no_key(market):
    flags = ("--key", f"g1={market.keys['g1']}", "--receipts", market.folder / "g2")
    found = json.loads(call("audit", market.journal, "--json", *flags))
    assert {name: found["signed"][name] for name in NAMES[:2]} == {
        name: {key: 2} for name, key in market.keys.items()
    }
    assert found["receipts"] == {"g2": 2}
    secret = (market.folder / "g1" / "signing.key").read_bytes().splitlines()[1]
    assert not any(secret in path.read_bytes() for path in market.journal.parent.iterdir())


def edited(entries, kind, change):
    k = max(k for k, entry in enumerate(entries) if isinstance(entry, kind))
    entries[k] = change(entries[k])


def strip(entries, session):
    edited(entries, Signed, lambda signed: Signed({"g2": signed.consents["g2"]}))


def replay(entries, session):
    first = next(entry for entry in entries if isinstance(entry, Signed))
    edited(entries, Signed, lambda _: first)


def sign_as_operator(entries, session):
    ended = [entry for entry in entries if isinstance(entry, Ended)][-1]
    content = signing.behind(ended.receipts["g1"], session, "g1", 9, ended.ending.gains is None)
    forged = Consent(9, SigningKey(Ed25519PrivateKey.generate()).sign(content))
    edited(entries, Signed, lambda signed: Signed({**signed.consents, "g1": forged}))


def cut_short(entries, session):
    del entries[1 + next(k for k, entry in enumerate(entries) if isinstance(entry, Signed)) :]


def reword(entries, session):
    def change(ended):
        return replace(
            ended, receipts={**ended.receipts, "g1": replace(ended.receipts["g1"], reason="x")}
        )

    edited(entries, Ended, change)


@pytest.mark.parametrize(
    ("forge", "check", "words"),
    [
        (replay, "", "signature of g. is not on what was settled"),
        (strip, "--key", "g1 did not sign period 2"),
        (sign_as_operator, "--key", "signed with another key"),
        (sign_as_operator, "--receipts", "a key that is not its own in period 2"),
        (cut_short, "--receipts", "lacks its receipt in period 2"),
        (reword, "--receipts", "differs from its receipt in period 2"),
    ],
)
def test_a_journal_rewritten_whole_is_caught(market, tmp_path, forge, check, words):
    forged = rewrite(market.journal, tmp_path / "forged.db", forge)
    given = {"--key": f"g1={market.keys['g1']}", "--receipts": market.folder / "g1"}
    with pytest.raises(nashgrid.InputError, match=words):
        call("audit", forged, *([check, given[check]] if check else []))


def test_missing_signatures_are_named(market, tmp_path):
    forged = rewrite(market.journal, tmp_path / "forged.db", strip)
    assert "missing from g1 (period 2), g3 (period 2)" in call("audit", forged)


def test_signatures_and_receipts_belong_to_one_session(market, tmp_path):
    with open_journal(market.journal) as reader:
        agenda, entries = reader.header.agenda, list(reader.entries())
    for name, kept, words in (
        ("signed.db", entries, "is not on what was settled"),
        ("bare.db", [e for e in entries if not isinstance(e, Signed)], "or it was rewritten"),
    ):
        with Journal(tmp_path / name, agenda) as other:
            other.append(kept)
        with pytest.raises(nashgrid.InputError, match=words):
            call("audit", other.path, "--receipts", market.folder / "g1")


def test_a_false_signature_or_another_message_is_not_recorded(market):
    with open_journal(market.journal) as reader:
        ended, signed = [e for e in reader.entries() if isinstance(e, Ended | Signed)][:2]
    offered = {**signed.consents, "g2": signed.consents["g1"]}
    assert list(sound_consents(offered, ended, reader.session).consents) == ["g1", "g3"]
    mine = ended.receipts["g1"]
    nudged = Message(mine.message.quantities, np.nextafter(mine.message.prices, 1e9))
    other = replace(ended, receipts={"g1": replace(mine, message=nudged)})
    assert sound_consents(offered, other, reader.session) is None


def test_a_torn_line_costs_no_other_receipt_and_none_is_kept_twice(market, tmp_path, caplog):
    with open_journal(market.journal) as reader:
        receipts = [e.receipts["g1"] for e in reader.entries() if isinstance(e, Ended)]
    whole = (market.folder / "g1" / "receipts.jsonl").read_bytes()
    (path := tmp_path / "receipts.jsonl").write_bytes(whole[:-20])
    file = ReceiptFile(path, "g1")
    for receipt in receipts * 2:
        file.keep(reader.session, receipt)
    assert [kept.period for kept in read_receipts(path)] == [0, 1]
    assert "line 2: not a whole receipt" in caplog.text
    assert "agrees with the 2 receipts" in call("audit", market.journal, "--receipts", path)


def test_the_signed_bytes_are_as_the_protocol_page_says():
    brief = brief_for("network", "guided", "g1", "1", 0, 9, 0, {}, number=7, period=2)
    message = Message(np.array([1.5]), np.array([-0.0]))
    asked = Call(7, 8, message, {"b": np.array([3.0]), "a": np.array([])}, {}, 0.0)
    assert signing.confirmation("s", brief, asked) == struct.pack(
        "<Q19s Q1s Q2s QQ Q Qd Qd Q Q1sQ Q1sQd",
        *(19, b"nashgrid.v1 confirm", 1, b"s", 2, b"g1", 7, 8),
        *(2, 1, 1.5, 1, 0.0, 2, 1, b"a", 0, 1, b"b", 1, 3.0),
    )


def test_a_party_proves_what_it_was_told_with_anothers_copy_of_the_authority(market, tmp_path):
    kept, authority = market.folder / "g1" / "receipts.jsonl", market.folder / "g2/authority.pem"
    lines = call("receipts", kept, "--authority", authority).splitlines()
    assert len(lines) == 2 and all("settled, 120 MW" in line for line in lines)

    entry = json.loads(kept.read_text().splitlines()[0])
    for forged in (
        entry | {"receipt": entry["receipt"] | {"payment": 1e6}},
        entry | {"participant": "g2"},
        entry | {"attestation": entry["attestation"] | {"position": 1}},
        {key: value for key, value in entry.items() if key != "attestation"},
    ):
        (tmp_path / "forged.jsonl").write_text(json.dumps(forged))
        with pytest.raises(nashgrid.InputError, match="did not sign the receipt for period 1"):
            call("receipts", tmp_path / "forged.jsonl", "--authority", authority)


def test_only_this_markets_iso_can_attest(market):
    iso, party = IsoFolder(market.folder / "iso"), ProducerFolder(market.folder / "g1")
    signers = iso.credentials(), party.credentials(), Authority.create().issue_iso()
    signed = [Attester(own).attest("session", 1, "digest") for own in signers]
    authority = party.credentials().authority
    assert [is_attested(own, authority, "session") for own in signed] == [True, False, False]


def test_the_head_is_signed_and_a_rewritten_one_is_not(market, tmp_path):
    flags = ("--authority", market.folder / "g1" / "authority.pem")
    assert "ISO signed this digest" in call("audit", market.journal, *flags)
    # Without the parties' goodbyes, every settlement still follows from the records.
    shorter = rewrite(market.journal, tmp_path / "j.db", lambda entries, _: entries.pop())
    with pytest.raises(nashgrid.InputError, match="did not sign this journal's head"):
        call("audit", shorter, *flags)


def test_a_receipt_shows_that_the_history_before_it_was_rewritten(market, tmp_path):
    def repeat_an_answer(entries, session):
        first = next(k for k, entry in enumerate(entries) if isinstance(entry, Heard))
        entries.insert(first, entries[first])

    forged = rewrite(market.journal, tmp_path / "j.db", repeat_an_answer)
    assert "intact" in call("audit", forged)
    with pytest.raises(nashgrid.InputError, match="signed another history for g1 in period 1"):
        call("audit", forged, "--receipts", market.folder / "g1")


@pytest.mark.parametrize(
    "key",
    [
        # The points of order 1, 2, 4 and 8, and then the first with y written as p + 1.
        "01" + "00" * 31,
        "ec" + "ff" * 30 + "7f",
        "00" * 32,
        "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
        "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
        "ee" + "ff" * 30 + "7f",
    ],
)
def test_a_key_of_small_order_signs_nothing(key):
    """With R the identity and S = 0, such a key would pass one text in eight or more."""
    blank = signing.Signature(key, "01" + "00" * 63)
    assert not any(blank.is_over(str(text).encode()) for text in range(100))
