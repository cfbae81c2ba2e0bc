"""In any combination of options, `validate` and `fit` judge data from explicit states rightly, or say why they cannot.

Set SFSUN_TEST_SECONDS to go on with further seeds for that long, a third of it for each check.
"""

import itertools
import os
import random
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from sfsun import SfsunError, fit, validate
from tests import references as ref
from tests.chips import off_by
from tests.fits import counts, covers
from tests.options import KINDS, OPTIONS, Lab

SEEDS = 40
TINY = 1e-6  # This is the chance of a false alarm, and of a miss by an interval, which spans 4.9 standard errors.
CLEAR = 100  # Events tell two models apart at 20 standard errors if their number times Σ (√p − √q)² is this much.
ELSEWHERE = {"brightness": 0.45, "g2": 0.08, "efficiency": 0.35, "dark_counts": 0.2, "overlap": 0.3}


def random_lab(draw):
    """Lists of dark counts and efficiencies may give way to one number, which `fit` treats in another way."""
    lab = Lab(draw.choice(KINDS), **{name: draw.choice(values) for name, values in OPTIONS.items()})
    if draw.random() < 0.3:
        lab = replace(lab, efficiency=draw.choice([1, 0.6]), dark_counts=draw.choice([0, 0.03]))
    if draw.random() < 0.25:  # The phases of a Gram matrix need three photons. With g2 their states would be too slow.
        lab = replace(lab, occupations=draw.choice([(1, 1, 1), (2, 0, 1)]), g2=0)
    return lab


def chances(lab):
    """These are the probabilities among the kept events. There are none if hardly any event is kept."""
    kept = lab.kept()
    success = sum(kept.values())
    return {outcome: p / success for outcome, p in kept.items() if p > 1e-25} if success > 1e-9 else {}


def moved(lab, names):
    """The lab with clearly other values, in which a list stays a list."""
    return replace(lab, **{name: np.full(np.shape(getattr(lab, name)), ELSEWHERE[name]).tolist() for name in names})


def separation(p, q):
    return sum((p.get(outcome, 0) ** 0.5 - q.get(outcome, 0) ** 0.5) ** 2 for outcome in {*p, *q})


def check_validate(lab, truth, events, condition, draw):
    """Yields "alarm" if right counts have a small p-value, and each kind of wrong data that was rightly rejected."""
    experiment, seed = lab.experiment(), draw.randrange(10**6)
    report = validate(experiment, truth)
    assert report.ok, f"The right probabilities were rejected.\n{report}"
    data = counts(truth, events, seed)
    report = validate(experiment, data, significance=TINY, condition=condition)
    assert report.ok or (len(data) == 1 and report.p_value is None), f"The right counts were rejected.\n{report}"
    if report.ok and report.p_value < 0.01:
        yield "alarm"

    name = draw.choice(["seed", *(name for name in ELSEWHERE if name != "overlap" or lab.kind == "common")])
    wrong = chances(replace(lab, seed=lab.seed + 1) if name == "seed" else moved(lab, [name]))
    if wrong and ref.distance(wrong, truth) > 1e-5:
        report = validate(experiment, wrong)
        assert not report.ok, f"Probabilities with another {name} passed.\n{report}"
        yield "wrong probabilities"
    if wrong and events * separation(wrong, truth) > CLEAR:
        # Data that lack a kind of event may rightly pass as a selection, so those are judged as complete.
        data = counts(wrong, events, seed)
        is_complete = all(outcome in data for outcome, p in truth.items() if events * p > 1)
        report = validate(experiment, data, condition=condition and is_complete)
        assert not report.ok, f"Counts with another {name} passed.\n{report}"
        yield "wrong counts"


def check_fit(lab, truth, events, condition, draw):
    """Yields "alarm" likewise, "refused", or "recovered" if the intervals hold the truth and not the start."""
    own = lab.likeness()[0]
    likeness = {"common": ["overlap", "visibility"], "identical": ["overlap", "visibility", "gram"]}
    names = ["brightness", "g2", "efficiency", "dark_counts", draw.choice(likeness.get(lab.kind, ["gram"]))]
    vary = draw.sample(names, draw.choice([1, 2]))
    start, keywords = moved(lab, set(vary) & set(names[:-1])), {}
    if names[-1] in vary and lab.kind != "mixed":
        keywords = {"overlap": ELSEWHERE["overlap"], "g2_distinguishable": lab.kind != "common"}
    model, data = start.experiment(**keywords), counts(truth, events, draw.randrange(10**6))
    try:
        found = fit(model, data, vary, confidence=1 - TINY, significance=TINY, condition=condition)
    except SfsunError as error:
        # Only the likeness of one photon or of mixed states may be refused, by its name and with that reason.
        reason = "two photons" if sum(lab.occupations) == 1 else "mixed states" if lab.kind == "mixed" else None
        if not (reason and reason in str(error) and names[-1] in vary and names[-1] in str(error)):
            raise
        yield "refused"
        return
    assert found.ok or found.diagnosis.startswith("NOT CHECKED"), f"The right model was rejected.\n{found}"
    if found.ok and found.p_value < 0.01:
        yield "alarm"

    # The best fit must be as likely as the truth, both taken among the outcomes that could be recorded.
    run = found.runs[0]
    right, seen = np.array([truth.get(tuple(outcome), 0) for outcome in run.outcomes.tolist()]), run.observed > 0
    gain = events * run.observed[seen] @ np.log(run.expected[seen] * right.sum() / right[seen])
    assert gain > -0.1, f"The truth is likelier than the best fit, by {-gain} in the logarithm.\n{found}"

    # What is undetermined has its whole range as its interval, so it holds both the truth and the start.
    overlap, is_recovered = own.get("overlap", 1), False
    for name in vary:
        if name == "gram":
            value, first = abs(own["gram"]), ELSEWHERE["overlap"]
        elif name in ("overlap", "visibility"):
            value, first = np.array([overlap, ELSEWHERE["overlap"]]) ** (2 if name == "visibility" else 1)
        else:
            value, first = lab.value(name), start.value(name)
        assert covers(found, name, value).all(), f"The true {name} is {value}.\n{found}"
        is_recovered |= not covers(found, name, first).all()
    if is_recovered:
        yield "recovered"


def check_errors(lab, truth, events, condition, draw):
    """Yields "alarm" likewise, or "allowed for" if a chip that is off by its stated error passes only with that."""
    seed, exact = draw.randrange(10**6), lab.experiment()
    data, matrix = counts(truth, events, seed), off_by(exact.matrix, 0.02, np.random.default_rng(seed))
    errors = {"matrix": 0.02, draw.choice(["efficiency", "brightness", "dark_counts"]): 0.002}
    report = validate(lab.experiment(matrix, errors), data, significance=TINY, condition=condition)
    assert report.ok or report.diagnosis.startswith("NOT CHECKED"), f"Counts within the errors were rejected.\n{report}"
    if report.ok and report.p_value < 0.01:
        yield "alarm"
    if events * separation(dict(lab.experiment(matrix).distribution()), truth) > CLEAR:
        yield "allowed for"


def outcomes_of(check, seed):
    """The seed alone decides the case, so this call repeats a failure."""
    draw = random.Random(seed)
    lab = random_lab(draw)
    events, condition = draw.choice([300, 10**4, 10**6]), draw.random() < 0.5
    try:
        truth = chances(lab)
        return ["labs", *check(lab, truth, events, condition, draw)] if truth else []
    except Exception as error:
        case = f"outcomes_of({check.__name__}, {seed}) has {events} events, condition={condition} and\n{lab}"
        raise AssertionError(f"{case}\n{type(error).__name__}: {error}") from error


@pytest.mark.parametrize(
    ("check", "least"),
    [
        (check_validate, {"wrong probabilities": 0.5, "wrong counts": 0.25}),
        (check_fit, {"recovered": 0.3}),
        (check_errors, {"allowed for": 0.1}),
    ],
    ids=["validate", "fit", "errors"],
)
def test_data_from_explicit_states_are_judged_rightly(check, least):
    end = time.monotonic() + float(os.environ.get("SFSUN_TEST_SECONDS") or 0) / 3
    tally, failures, seeds = Counter(), [], SEEDS // 2 if check is check_errors else SEEDS
    for seed in itertools.takewhile(lambda seed: seed < seeds or time.monotonic() < end, itertools.count()):
        try:
            tally.update(outcomes_of(check, seed))
        except AssertionError as error:
            failures.append(str(error).partition("\nassert ")[0])
    print(f"The seeds 0 to {seed} gave {len(failures)} failures and {dict(tally)}.")
    if failures:
        pytest.fail("\n\n".join(failures), pytrace=False)
    assert tally["labs"] >= 0.7 * seed, "Too many labs keep no events."
    assert tally["refused"] <= 0.2 * tally["labs"], "Too many were refused."
    assert tally["alarm"] <= 2 + 0.02 * tally["labs"], "Right counts have p < 0.01 too often."
    for name, share in least.items():
        assert tally[name] >= share * tally["labs"], f"Too few labs count as {name}."
