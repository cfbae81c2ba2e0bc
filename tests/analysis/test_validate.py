import math

import numpy as np
import perceval as pcvl
import pytest

from sfsun import Experiment, Photons, SfsunError, validate
from sfsun.plugin import sf
from tests import references as ref

U, INPUT = ref.haar(4, 8), (1, 1, 1, 0)
GRAM = 0.5 * ref.random_gram(3, 2, seed=3) + 0.5 * np.eye(3)
EXPERIMENT = Experiment(U, Photons(INPUT, gram=GRAM))
RIGHT = dict(EXPERIMENT.distribution())


def computed(matrix=U, **likeness):
    return dict(Experiment(matrix, Photons(INPUT, **(likeness or {"gram": GRAM}))).distribution())


def drawn(probabilities, shots, seed=0):
    values = np.array(list(probabilities.values()))
    counts = np.random.default_rng(seed).multinomial(shots, values / values.sum())
    return {outcome: count for outcome, count in zip(probabilities, counts.tolist()) if count}


SLIPS = [
    ("cutoff", {outcome: p for outcome, p in RIGHT.items() if max(outcome) < 3}),
    ("transposed", computed(U.T)),
    ("adjoint", computed(U.conj().T)),
    ("conjugated", computed(U.conj())),
    ("conjugated", computed(gram=GRAM.conj())),
    ("reversed", {outcome[::-1]: p for outcome, p in RIGHT.items()}),
    ("visibility", computed(gram=GRAM * np.abs(GRAM))),
    ("visibility", computed(gram=GRAM / np.abs(GRAM) ** 0.5)),
    ("identical", computed(overlap=1)),
    ("distinguishable", computed(overlap=0)),
    ("factorials", {outcome: p * math.prod(map(math.factorial, outcome)) for outcome, p in RIGHT.items()}),
]


@pytest.mark.parametrize(
    ("name", "results"),
    [
        *SLIPS,
        ("sum", {outcome: 1.014 * p for outcome, p in RIGHT.items()}),
        ("sum", dict(list(RIGHT.items())[:5])),
        ("rounded", {outcome: round(p, 4) for outcome, p in RIGHT.items()}),
        ("rounded", {outcome: float(f"{p:.3g}") for outcome, p in RIGHT.items()}),
    ],
)
def test_each_slip_in_probabilities_is_named_alone(name, results):
    report = validate(EXPERIMENT, results)
    assert (report.ok, report.slips) == (False, (name,))
    assert name[:6] in report.diagnosis.lower()
    assert report.total_variation == pytest.approx(sum(abs(p - results.get(o, 0)) for o, p in RIGHT.items()) / 2)


@pytest.mark.parametrize(("name", "results"), SLIPS)
def test_each_slip_in_counts_is_named_alone(name, results):
    assert validate(EXPERIMENT, drawn(results, 10**7)).slips == (name,)


def test_agreement_and_unexplained_disagreement():
    assert validate(EXPERIMENT, RIGHT).ok and validate(EXPERIMENT, EXPERIMENT.decompose()).ok
    assert validate(EXPERIMENT, dict(list(RIGHT.items())[:5]), partial=True).ok
    moved = RIGHT | {
        (3, 0, 0, 0): RIGHT[3, 0, 0, 0] + 2e-4,
        (1, 1, 1, 0): RIGHT[1, 1, 1, 0] - 1e-4,
        (0, 1, 1, 1): RIGHT[0, 1, 1, 1] - 1e-4,
    }
    report = validate(EXPERIMENT, moved)
    assert not report.ok and not report.slips and "None of the usual" in report.diagnosis
    assert report.worst(1)[0][0] == (3, 0, 0, 0)
    assert "listed agree" not in validate(EXPERIMENT, RIGHT | {(1, 1, 1, 0): 0.0}).diagnosis
    assert not validate(EXPERIMENT, RIGHT | {(4, 0, 0, 0): 0.1}).ok
    assert validate(Experiment(U, EXPERIMENT.photons, efficiency=0.5), RIGHT).slips == ("postselected",)


@pytest.mark.parametrize(("occupations", "inputs"), [((1, 1, 1, 0), 1), ((2, 1, 0, 0), 1), ((2, 1, 0, 0), 2)])
def test_partial_results_are_blamed_on_factorials_only_if_off_by_them(occupations, inputs):
    experiment, outcome = Experiment(U, Photons(occupations, overlap=0.5)), (0, 3, 0, 0)
    right = experiment.probability(outcome)
    assert validate(experiment, {outcome: 6 * inputs * right}, partial=True).slips == ("factorials",)
    report = validate(experiment, {outcome: 1.01 * right}, partial=True)
    assert (report.ok, report.slips) == (False, ())


def test_percevals_and_sfs_own_objects():
    circuit = pcvl.Unitary(pcvl.Matrix(U))
    processor = pcvl.Processor("SLOS", circuit, noise=pcvl.NoiseModel(indistinguishability=0.81))
    processor.with_input(pcvl.BasicState(list(INPUT)))
    results = processor.probs(precision=0)
    assert validate(Experiment(circuit, Photons(INPUT, visibility=0.81)), results["results"]).ok
    assert validate(Experiment(circuit, Photons(INPUT, overlap=0.81)), results).slips == ("visibility",)
    pcvl.random_seed(1)
    assert validate(
        Experiment(circuit, Photons(INPUT, visibility=0.81)), results["results"].sample(500), significance=1e-6
    ).ok
    program = sf.Program(2)
    with program.context as q:
        sf.ops.Fock(1) | q[0]
        sf.ops.Fock(1) | q[1]
        sf.ops.BSgate(0.4, 0.2) | q
        sf.ops.BSgate(0.3, 1.2) | q
    reports = [
        validate(Experiment(program), sf.Engine("fock", backend_options={"cutoff_dim": c}).run(program).state)
        for c in (3, 2)
    ]
    assert reports[0].ok and reports[1].slips == ("cutoff",)
    assert validate(Experiment(program), sf.Engine("sun").run(program)).ok


@pytest.mark.parametrize(("photons", "modes", "shots"), [(2, 2, 3000), (3, 4, 60), (3, 4, 5000), (4, 12, 150)])
def test_false_alarms_power_and_coverage(photons, modes, shots):
    """The last case has 1,365 outcomes for 150 shots."""
    occupations, V = [1] * photons + [0] * (modes - photons), ref.haar(modes, 2)
    experiment = Experiment(V, Photons(occupations, overlap=0.9))
    right, wrong = dict(experiment.distribution()), dict(Experiment(V, Photons(occupations, overlap=0)).distribution())
    reports = [validate(experiment, drawn(right, shots, seed), significance=0) for seed in range(150)]
    assert 0.02 <= np.mean([report.p_value < 0.1 for report in reports]) <= 0.16
    assert (
        0.89
        <= np.mean([report.overlap_fit.interval[0] <= 0.9 <= report.overlap_fit.interval[1] for report in reports])
        < 1
    )
    power = np.mean(
        [validate(experiment, drawn(wrong, shots, seed), significance=0).p_value < 0.01 for seed in range(20)]
    )
    assert power >= (0.9 if shots > 100 else 0.4)


def test_a_rare_outcome_that_comes_too_often_and_one_that_cannot_come():
    nearly = Experiment(ref.SPLITTER, Photons((1, 1), visibility=0.998))
    assert not validate(nearly, {(2, 0): 495, (1, 1): 12, (0, 2): 493}).ok
    assert validate(nearly, {(2, 0): 499, (1, 1): 2, (0, 2): 499}).ok
    assert not validate(nearly, {(2, 0): 500, (2, 1): 1, (0, 2): 499}).ok
    assert "too few" in validate(nearly, [[2, 0], [0, 2]]).diagnosis


@pytest.mark.parametrize("efficiency", [1, 0.3])
def test_coincidences_of_click_detectors(efficiency):
    experiment = Experiment(ref.haar(6), Photons((1, 1, 1, 0, 0, 0), overlap=0.85), efficiency=efficiency)
    clicks = experiment.sample(300_000, seed=2).clip(max=1)
    for least in (3, 2):
        report = validate(experiment, clicks[clicks.sum(axis=1) >= least])
        assert report.ok and "click" in report.diagnosis and ("3-fold" in report.diagnosis) == (least == 3)
        assert report.overlap_fit.overlap == pytest.approx(0.85, abs=0.04)
    assert not validate(experiment, clicks[clicks.sum(axis=1) == 3], condition=False).ok


def test_conditioning_never_confirms_by_itself():
    for overlap in (1, 0.5):
        assert not validate(Experiment(ref.SPLITTER, Photons((1, 1), overlap=overlap)), {(1, 1): 1000}).ok
    assert not validate(
        EXPERIMENT, {outcome: count * (max(outcome) < 2) for outcome, count in drawn(RIGHT, 5000).items()}
    ).ok


@pytest.mark.parametrize("threshold", [False, True])
def test_binned_counts_where_outcomes_are_too_many(threshold):
    V, occupations = ref.haar(40), [1] * 9 + [0] * 31
    experiment = Experiment(V, Photons(occupations, overlap=0.95), threshold=threshold)
    report = validate(experiment, experiment.sample(4000, seed=1))
    assert report.ok and "binned" in report.diagnosis
    wrong = Experiment(V.T, Photons(occupations, overlap=0.95), threshold=threshold).sample(4000, seed=1)
    assert validate(experiment, wrong).slips == ("transposed",)
    outcome = (0, 1, 0, 0) * 9 + (0,) * 4
    assert validate(experiment, {outcome: experiment.probability(outcome)}, partial=True).ok
    assert not validate(experiment, {outcome: 1.01 * experiment.probability(outcome)}, partial=True).ok


@pytest.mark.parametrize(
    "results",
    [{}, {(1, 1): 1.0}, {(3, 0, 0, 0): np.nan}, {(3, 0, 0, 0): -5, (0, 3, 0, 0): 9}, 7, {"x": 1}, np.zeros((0, 4))],
)
def test_bad_results(results):
    with pytest.raises(SfsunError):
        validate(EXPERIMENT, results)
