"""Frames are public, and users copy, pickle and subclass them as frozen dataclasses."""

import copy
import pickle
from dataclasses import FrozenInstanceError, dataclass, replace

import pytest

from mechanisms.exchange import SILENCE, Answer, Receipt


def test_a_frame_is_frozen_and_can_be_copied():
    receipt = Receipt(3, 1, "settled", mw=5.0)
    with pytest.raises(FrozenInstanceError):
        receipt.mw = 6.0
    assert type(receipt) is Receipt
    assert copy.deepcopy(receipt) == pickle.loads(pickle.dumps(receipt)) == receipt
    assert replace(receipt, payment=2.0) == Receipt(3, 1, "settled", "", 5.0, 2.0)


def test_frames_do_not_share_a_default():
    assert Answer(SILENCE).report is not Answer(SILENCE).report


def test_a_user_may_subclass_a_frame():
    class Plain(Answer):
        pass

    @dataclass(frozen=True)
    class Annotated(Answer):
        why: str = ""

    assert (type(Plain(SILENCE, 2.0)), Plain(SILENCE, 2.0).mw) == (Plain, 2.0)
    assert Annotated(SILENCE, why="a test").why == "a test"
