import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import nashgrid
from mechanisms.model.demand import LinearDemand
from mechanisms.model.market import Period
from mechanisms.registry import MECHANISMS
from tests.support.studies import HERE, duopoly, market

pytest.importorskip("pettingzoo")
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from nashgrid.env import gym_env, parallel_env

PAGE = Path(__file__).parents[2] / "docs/how-to/learning.md"
# Markups and prices keep their own units.
pytestmark = pytest.mark.filterwarnings("ignore:.*normalized space", "ignore:.*not having a spec")


def three(mechanism, **more):
    demand = LinearDemand(60, 1) if mechanism in ("cournot", "pool-elastic") else None
    return market([10.0, 20.0, 30.0], 60.0, 70.0, demand, mechanism, draws=16, **more)


@pytest.mark.parametrize("action", ["markup", "offer"])
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_every_mechanism_passes_pettingzoos_test(mechanism, action):
    env = parallel_env(three(mechanism, value_of_lost_load=2000), action=action, plays=2)
    for k, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(k)
    parallel_api_test(env, num_cycles=3)


@pytest.mark.parametrize("action", ["markup", "offer"])
def test_one_learner_passes_gymnasiums_test(action):
    check_env(gym_env(three("nodal"), "g1", action=action, plays=5))


def test_a_seed_repeats_an_episode_and_another_does_not():
    scenario = three("uniform").with_producer("g2", strategy="learner", max_factor=1.4)
    parallel_seed_test(lambda: parallel_env(scenario, agents=["g1", "g3"], plays=4))
    env = gym_env(scenario, "g1", plays=5)

    def rewards(seed):
        env.reset(seed=seed)
        return [env.step([1.0])[1] for _ in range(5)]

    assert rewards(1) == rewards(1) != rewards(2)


def test_the_reward_is_true_profit_and_the_observation_its_own():
    env = parallel_env(duopoly(), plays=2)
    first, _ = env.reset()
    assert first["g1"].tolist() == [0, 20, 0, 20, 0, 0, 0, 0, 0, 0]
    seen, rewards, ended, cut, _ = env.step({"g1": [2.0], "g2": [1.0]})
    assert rewards == pytest.approx({"g1": 50 / 3, "g2": (20 / 3) ** 2 / 2}, abs=1e-4)
    assert seen["g1"] == pytest.approx([0, 20, 0, 20, 0, 10 / 3, 20 / 3, 50 / 3, 0.5, 1], abs=1e-4)
    assert not any([*ended.values(), *cut.values()])
    _, _, ended, cut, _ = env.step({"g1": [1.0], "g2": [1.0]})
    assert (ended["g1"], cut["g1"], env.agents) == (False, True, [])


def test_a_rivals_cost_shows_only_through_the_outcome():
    def seen(idle_cost):
        env = gym_env(market([10.0, 20.0, idle_cost], 60.0, 70.0, mechanism="nodal"), "g1")
        return [*env.reset()[0], *env.step([1.5])[0], *env.action_space.high]

    assert seen(30.0) == seen(90.0)


def test_an_offer_is_a_price_and_a_share_of_the_range():
    env = gym_env(three("pay-as-bid"), "g1", action="offer")
    env.reset()
    assert env.step([19.0, 0.5])[1] == pytest.approx(30 * 9)
    cournot = gym_env(three("cournot"), "g1", action="offer")
    cournot.reset()
    assert cournot.step([999.0, 0.75])[0][5] == 45


def test_a_script_pays_by_the_hour_and_goes_on_after_a_shortage():
    scenario = three("nodal")
    periods = (Period(hours=2), Period(load_scale=3), Period(absent=("g1",)), Period(load_scale=2))
    env = gym_env(replace(scenario, agenda=replace(scenario.agenda, periods=periods)), "g1")
    env.reset()
    steps = [env.step([1.0]) for _ in periods]
    assert [step[1] for step in steps] == pytest.approx([2 * 600, 0, 0, 1200])
    assert [step[4]["status"] for step in steps] == ["settled", "infeasible", "settled", "settled"]
    assert [step[2] for step in steps] == [False, False, False, True]
    assert steps[1][0][1] == 0


def test_a_firm_with_a_store_plays_a_whole_horizon_in_a_step():
    scenario = nashgrid.load(
        {
            "mechanism": "nodal",
            "horizon": 2,
            "producers": {
                "base": {"max_mw": 100, "cost": 10},
                "peak": {"max_mw": 100, "cost": 50},
                "wind": {"min_mw": 5, "max_mw": 5, "cost": 0},
            },
            "storage": {"store": {"max_mw": 10, "capacity_mwh": 20, "initial_mwh": 4}},
            "loads": {"town": 50},
            "firms": {"acme": {"plants": ["peak", "wind", "store"]}},
        }
    )
    periods = (Period(), Period(load_scale=3), Period())
    scenario = replace(scenario, agenda=replace(scenario.agenda, periods=periods))
    parallel_api_test(parallel_env(scenario, action="offer"), num_cycles=2)
    env = gym_env(scenario, "acme")
    assert env.reset()[0][:-2].reshape(6, -1)[:, 4].tolist() == [0, 4, 4] * 2
    action = [1.2 if slot == ("peak", "", 1) else 1 for slot in env.slots]
    # At noon the price is 60: the peaker sells 35 MW, and the store the 10 MWh that cost it 10.
    assert env.step(action)[1:3] == (pytest.approx(35 * 10 + 10 * 50 + 5 * (10 + 60)), False)
    assert env.step(action)[1:3] == (pytest.approx(5 * 10), True)


def test_the_example_learns_what_probe_finds():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[1], names)
    best = nashgrid.probe("inelastic-pool", "g1", **HERE).best_profit
    assert 0.95 * best <= names["profit"] <= best + 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agents": ["g11"]}, "did you mean 'g1'"),
        ({"action": "bid"}, "'markup' or 'offer'"),
        ({"plays": 0}, "plays must be"),
        ({"mechanism": "cournot"}, "needs a demand curve"),
        ({"mechanism": "optimal-auction"}, "only linear costs"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(nashgrid.InputError, match=message):
        parallel_env(duopoly(), **options)


def test_a_bad_action_is_named_and_costs_no_step():
    env = gym_env(duopoly(), "g1", plays=1)
    with pytest.raises(nashgrid.InputError, match="reset"):
        env.step([1.0])
    env.reset()
    for action, message in (([np.nan], "NaN"), ([1, 2], "must be 1 numbers")):
        with pytest.raises(nashgrid.InputError, match=message):
            env.step(action)
    assert env.step([1.0])[1] == pytest.approx(12.5, abs=1e-4)


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.delitem(sys.modules, "nashgrid.env")
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ImportError, match=r"\.\[env\]"):
        __import__("nashgrid.env")


def test_the_last_observation_of_a_truncated_episode_is_a_real_state():
    env = parallel_env("inelastic-pool", agents=["g1"], plays=2)
    env.reset(seed=0)
    env.step({"g1": [1.0]})
    seen, _, _, truncated, _ = env.step({"g1": [1.0]})
    # 0 to 2 MW, and the marginal cost 2 + 2e at each end.
    assert truncated["g1"] and seen["g1"][:4].tolist() == [0, 2, 2, 6]
