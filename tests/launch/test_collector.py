"""A run in this process leaves Python's cycle collector as it found it."""

import gc

import pytest

from nashgrid.experiment import fewer_collections


@pytest.fixture(autouse=True)
def _usual_threshold():
    usual = gc.get_threshold()
    yield
    gc.set_threshold(*usual)


def test_the_threshold_is_raised_and_then_restored_even_after_an_error():
    gc.set_threshold(700, 11, 12)
    with pytest.raises(KeyError), fewer_collections():
        assert gc.get_threshold()[0] > 700
        raise KeyError
    assert gc.get_threshold() == (700, 11, 12)


@pytest.mark.parametrize("own", [0, 1_000_000])
def test_a_callers_choice_of_fewer_collections_stands(own):
    gc.set_threshold(own)
    with fewer_collections():
        assert gc.get_threshold()[0] == own
