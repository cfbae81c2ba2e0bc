"""What is kept from one call must never change the next."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfsun
from sfsun import Experiment, Photons
from sfsun.algorithms.plan import Job
from sfsun.algorithms.sampling import sampler
from sfsun.core import memo
from tests import references as ref

OCCUPATIONS = (1, 2, 0, 1)
# Lights and circuits of one shape, whose numbers decide what applies to them.
LIGHTS = [
    {},
    {"overlap": 0.0},
    {"overlap": 0.7},
    {"states": [[1, 0], [1, 0], [1, 0], [0.6, 0.8j]]},
    {"states": [[0.6, 0.8j], [1, 0], [1, 0], [1, 0]]},
    {"states": [[1, 0], [1, 0], [0, 1], [0.6, 0.8j]]},
    {"states": [np.diag([0.7, 0.3])] * 3},
    {"overlap": 0.7, "brightness": [0.5, 1, 1]},
    {"overlap": 0.7, "brightness": [1, 1, 0.5]},
    {"states": [[1, 0], [1, 0], [0, 1]], "brightness": [1, 0.5, 1]},
    {"states": [[0, 1], [1, 0], [1, 0]], "brightness": [1, 0.5, 1]},
]
LOSSES = [1.0, 0.5, [1, 1, 0.5, 1], [1, 0.3, 0.5, 1]]
DETECTORS = [{}, {"threshold": True}, {"herald": {0: 1}}, {"postselect": 3}, {"detectors": [0, (1, 2)]}]
CALLS = [
    lambda each: each.distribution().probabilities,
    lambda each: np.array([part.probabilities for part in each.decompose().values()]),
    lambda each: each.probability([1] * len(each.detectors)),
    lambda each: each.sample(20, seed=1),
]


def result(call, light, loss, detectors, seed):
    try:
        return call(Experiment(ref.haar(4, seed), Photons(OCCUPATIONS, **light), efficiency=loss, **detectors))
    except sfsun.SfsunError as error:
        return str(error)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from(CALLS),
    st.sampled_from(DETECTORS),
    st.lists(st.tuples(st.sampled_from(LIGHTS), st.sampled_from(LOSSES)), min_size=3, max_size=5),
)
def test_a_result_has_the_same_digits_whatever_came_before(call, detectors, jobs):
    in_turn = [result(call, light, loss, detectors, seed) for seed, (light, loss) in enumerate(jobs)]
    for seed, (light, loss) in enumerate(jobs):
        memo.clear()
        np.testing.assert_array_equal(result(call, light, loss, detectors, seed), in_turn[seed])


def test_calls_scans_and_fits_run_on_the_plan_that_is_there(monkeypatch):
    def lab(seed, overlap):
        return Experiment(ref.haar(4, seed), Photons((1, 1, 1, 0), overlap=overlap), efficiency=0.6)

    made = []
    plan = Job._plan
    monkeypatch.setattr(Job, "_plan", lambda *args: made.append(1) or plan(*args))
    memo.clear()
    lab(0, 0.5).distribution()
    lab(1, 0.8).distribution()
    lab(2, 0.9).scan(range(5), circuit=lambda seed: ref.haar(4, int(seed)), by_sector=False)
    assert len(made) == 1
    sfsun.fit(lab(3, 0.5), lab(3, 0.8).sample(2000, seed=1), ["overlap", "efficiency"])
    assert len(made) < 10  # some steps reach the bounds, where the structure is another


def test_short_runs_share_the_tables_of_the_emitters(monkeypatch):
    def shots(seed):
        return Experiment(ref.haar(6, seed), Photons((1, 1, 1, 0, 0, 0), overlap=0.8), efficiency=0.3).sample(5, seed=0)

    first = shots(0)
    monkeypatch.setattr(sampler, "tabulate", None)
    assert not np.array_equal(shots(1), shots(2))
    np.testing.assert_array_equal(shots(0), first)


def test_a_kept_plan_does_not_pass_a_new_limit(monkeypatch):
    experiment = Experiment(ref.haar(6), Photons((1, 1, 1, 0, 0, 0)))
    experiment.distribution()
    monkeypatch.setenv("SFSUN_MAX_SECONDS", "1e-9")
    with pytest.raises(sfsun.SizeError):
        experiment.distribution()


def test_a_function_that_changes_its_mind_is_asked_again():
    wanted = [0]
    experiment = Experiment(ref.haar(2), Photons((1, 1)), postselect=lambda outcome: outcome[0] == wanted[0])
    assert list(experiment.distribution()) == [(0, 2)]
    wanted[0] = 1
    assert list(experiment.distribution()) == [(1, 1)]


def test_results_share_no_array_that_users_can_reach():
    experiment = Experiment(ref.haar(3), Photons((1, 1, 0)), herald={2: 0})
    first, second = experiment.distribution(), experiment.distribution()
    assert not np.shares_memory(first.outcomes, second.outcomes)
    assert not np.shares_memory(first.probabilities, second.probabilities)
