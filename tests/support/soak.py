"""How much a sweep tries: a sample under `make test`, and all of it under `make soak`."""

import os

IS_SOAKING = bool(os.environ.get("NASHGRID_SOAK"))


def seeds(sample, whole):
    """Evenly spaced among the first `whole`, so that a sample meets every kind of market."""
    count = whole if IS_SOAKING else sample
    step = whole // count
    # An odd step keeps both parities, on which generators of markets often branch.
    return range(0, whole, step - (step % 2 == 0))[:count]


def sampled(sample, whole):
    """For cases that are named, and not seeded. Give a `sample` with one of each kind."""
    assert all(case in whole for case in sample)
    return whole if IS_SOAKING else sample
