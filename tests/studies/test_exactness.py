"""No bid of a dense search beats a figure that is called exact."""

import pytest

from tests.support.dense_search import both_searches, is_beaten
from tests.support.soak import sampled, seeds


@pytest.mark.parametrize(
    ("mechanism", "seed"),
    [
        *(("nodal", seed) for seed in seeds(2, 6)),
        *(("pay-as-bid", seed) for seed in seeds(1, 3)),
        *(
            (name, seed)
            for name in ("uniform", "bertrand", "network")
            for seed in sampled([7], [7, 11])
        ),
    ],
)
def test_one_plant_on_a_random_grid(mechanism, seed):
    found, dense = both_searches(seed, mechanism, count=12)
    assert found.is_exact
    assert not is_beaten(found, dense)


@pytest.mark.parametrize(("mechanism", "seed"), [("uniform", 1), ("nodal", 3)])
def test_a_coalition_on_a_random_grid(mechanism, seed):
    found, dense = both_searches(seed, mechanism, count=3, size=2)
    assert not is_beaten(found, dense)
