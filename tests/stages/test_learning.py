"""Learners and the PettingZoo environment, stage by stage."""

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test
from pytest import approx

import nashgrid
from nashgrid.env import gym_env, parallel_env
from nashgrid.env.player import SLOT_FIELDS
from tests.support.stages import CALM, played


def test_an_agent_sees_its_schedule_and_then_offers_again():
    env = gym_env("inc-dec", "diesel", action="offer", plays=1)
    env.reset(seed=0)
    seen, reward, ended, _, info = env.step(np.array([10, 1]))
    assert (reward, ended, info["stage"]) == (0, False, "redispatch")
    assert seen[len(SLOT_FIELDS) :] == approx([50, 40, 0, 0, 1])
    _, reward, _, is_cut, info = env.step(np.array([70, 1]))
    assert (reward, is_cut, info["status"]) == (approx(50 * (40 - 24)), True, "settled")


def test_redispatch_as_offered_takes_no_step():
    env = gym_env(nashgrid.load("inc-dec", redispatch="as-offered"), "coal4", plays=2)
    env.reset(seed=0)
    assert [env.step(np.ones(1))[1] for _ in range(2)] == approx([50 * (44 - 32)] * 2)


def test_each_interval_is_a_step_and_the_reward_is_the_whole_profit():
    env = parallel_env("two-settlement")
    env.reset(seed=0)
    steps = []
    while env.agents:
        steps.append(env.step(dict.fromkeys(env.agents, np.ones(3)))[1])
    assert len(steps) == 1 + 1 + 4 + 2 and not any(any(s.values()) for s in steps[:-1])
    totals = played("two-settlement").totals
    assert steps[-1] == approx({name: totals.participant(name).profit for name in steps[-1]})


@pytest.mark.filterwarnings("error")
def test_the_environment_keeps_pettingzoos_contract():
    parallel_api_test(parallel_env(CALM, plays=2), num_cycles=10)


def test_a_learner_finds_that_underbidding_pays_only_a_day_ahead():
    learner = {"name": "learner", "min_factor": 0.25, "max_factor": 1, "levels": 2}
    learner |= {"exploration": 0.3, "recency": 0.2}
    result = played("inc-dec", plays=30, producers={"diesel": {"strategy": learner}})
    profits = [play.participant("diesel").profit for play in result.periods[10:]]
    assert np.median(profits) == approx(800)
