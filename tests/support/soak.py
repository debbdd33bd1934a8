"""How many seeds a sweep tries: a sample under `make test`, and all under `make soak`."""

import os


def seeds(sample, whole):
    """Evenly spaced among the first `whole`, so that a sample meets every kind of market."""
    count = whole if os.environ.get("NASHGRID_SOAK") else sample
    step = whole // count
    # An odd step keeps both parities, on which generators of markets often branch.
    return range(0, whole, step - (step % 2 == 0))[:count]
