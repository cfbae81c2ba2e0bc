"""Pair sources, squeezers, lasers and thermal light against explicit wavefunctions."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sfsun
from sfsun import Experiment, Photons, SfsunError, sources
from sfsun.algorithms.sampling import shots
from sfsun.sources import Coherent, Heralded, Pairs, Squeezed, Thermal
from tests import references as ref
from tests.emitters import shown_counts
from tests.fock_light import Spec, by_sector, click_probability, photon_numbers

U, T = ref.haar(3, 5), ref.lossy(3, 3, 2)
F, G = ref.gaussian(2, 2, 2, seed=3)
V, W = ref.unit_vectors(2, 2)
RHO = ref.density_matrix(2)
LASER = Spec("Coherent", 2, 0.3 + 0.4j, state=V)
GAUSSIAN = {
    "pairs, laser": [Spec("Pairs", (1, 0), 0.3, phase=0.7, jsa=F), LASER],
    "squeezers, laser": [
        Spec("Squeezed", 0, 0.3, phase=1.1, jsa=F + F.T),
        Spec("Squeezed", 1, -0.2, schmidt=[1, 3], overlap=0.7),
        LASER,
    ],
    "heralded, pairs": [Spec("Heralded", 1, 0.3, jsa=G, herald_efficiency=0.4), Spec("Pairs", (2, 0), 0.25, jsa=F)],
    "two heralded, thermal": [
        Spec("Heralded", 0, 0.2, jsa=F),
        Spec("Heralded", 2, 0.3, jsa=G[:1], herald_efficiency=0.2),
        Spec("Thermal", 1, 0.15, state=RHO),
    ],
    "degenerate pairs": [Spec("Pairs", (0, 1), 0.3, jsa=ref.haar(2)), Spec("Squeezed", 2, 0.3, jsa=[[0, 1j], [1j, 0]])],
    "delays": [
        Spec("Pairs", (2, 0), 0.3, phase=-0.4, jsa=F, overlap=0.8, delay=(0.3, -0.2), bandwidth=1.5),
        Spec("Coherent", 1, 0.5j, state=W, overlap=0.9, delay=0.6, bandwidth=1.5),
    ],
    "lasers, thermal": [Spec("Coherent", 0, -0.4j, state=W, overlap=0.6), Spec("Thermal", 1, 0.1, state=V), LASER],
}
LIGHT = GAUSSIAN | {
    "photons": [Spec("Photons", (1, 1, 0), states=[W, [1, 1j]]), LASER],
    "mixed photons": [Spec("Photons", (1, 1, 0), states=[RHO, ref.density_matrix(2, 1)], brightness=[0.9, 0.6]), LASER],
    "shared input": [Spec("Photons", (2, 0, 0), states=[W, [1, 1j]]), Spec("Squeezed", 1, 0.2, jsa=G + G.T), LASER],
    "shared input, mixed": [Spec("Photons", (0, 2, 0), states=[RHO, ref.density_matrix(2, 1)]), LASER],
    "shared input, overlap": [Spec("Photons", (2, 0, 0), overlap=0.6), LASER],
    "second photons": [Spec("Photons", (1, 1, 0), states=[W, V], brightness=0.8, g2=[0.2, 0.1]), LASER],
    "delayed photons": [
        Spec("Photons", (1, 1, 0), overlap=0.8, delays=[0, 0.5], bandwidth=1),
        Spec("Heralded", 2, 0.2, jsa=F, overlap=0.9, delay=-0.4, bandwidth=1),
    ],
}
DETECTORS = {
    "counts": {},
    "clicks": {"threshold": True},
    "bins": {"detectors": [2, (0, 1)]},
    "noisy clicks": {"threshold": True, "dark_counts": [0.02, 0.1, 0.05], "herald": {1: 1}},
    "pixels": {"pixels": [2, None, 3], "dark_counts": [0.05, 0.1, 0]},
    "herald": {"herald": {0: 1}},
    "noisy herald": {"herald": {0: 1}, "pixels": [2, 3, None], "dark_counts": [0.1, 0, 0.05]},
    "total": {"postselect": 2, "dark_counts": [0.05, 0, 0.1]},
    "function": {"threshold": True, "postselect": lambda outcome: outcome[0] != outcome[2]},
}


def built(specs):
    return [(Photons if spec.kind == "Photons" else getattr(sources, spec.kind))(*spec.args, **spec) for spec in specs]


@functools.cache
def arriving(light):
    return photon_numbers(T, GAUSSIAN[light])


@functools.cache
def sectors_of(light):
    return by_sector(T, LIGHT[light], 4)


def detected(counts, options):
    """{outcome: the probability that it is shown and kept}"""
    groups = [np.atleast_1d(group) for group in options.get("detectors", range(3))]
    pixels = options.get("pixels", [1 if options.get("threshold") else None] * 3)
    herald, keeps, kept = options.get("herald", {}), options.get("postselect", lambda _: True), {}
    for row, value in shown_counts(counts, groups, options.get("dark_counts", [0] * 3), pixels).items():
        if all(row[k] == n for k, n in herald.items()) and (keeps(row) if callable(keeps) else sum(row) == keeps):
            kept[row] = value
    return kept


@functools.cache
def expected(light, detectors):
    kept = detected(arriving(light), DETECTORS[detectors])
    success = sum(kept.values())
    return {outcome: value / success for outcome, value in kept.items()}, success


def assert_moments(experiment, distribution):
    rows, weights = np.array(list(distribution)), np.array(list(distribution.values()))
    assert experiment.mean_counts() == pytest.approx(weights @ rows, abs=1e-7)
    assert experiment.covariance() == pytest.approx(np.cov(rows.T, aweights=weights.clip(0), ddof=0), abs=1e-6)


@pytest.mark.parametrize("light", LIGHT)
def test_each_sector_is_that_of_the_projectors(light):
    experiment, truth = Experiment(T, built(LIGHT[light])), sectors_of(light)
    found, weights = experiment.decompose(max_photons=4), experiment.success_sectors(max_photons=4)
    one = experiment.sectors((1, 0, 1), max_photons=4)
    assert set(found) <= set(truth)
    for parts, part in truth.items():
        assert ref.distance(found.get(parts, {}), part) < 1e-11, parts
        assert weights.get(parts, 0) == pytest.approx(sum(part.values()), abs=1e-11)
        assert one.get(parts, 0) == pytest.approx(part.get((1, 0, 1), 0), abs=1e-11)
    rest = 1 - sum(ref.summed(truth).values())
    assert (found.omitted, weights.omitted) == pytest.approx((rest, rest), abs=1e-10)
    assert sum(one.values()) + one.omitted == pytest.approx(experiment.probability((1, 0, 1)), abs=1e-11)


@pytest.mark.parametrize("light", LIGHT)
def test_without_loss_the_sectors_add_up_to_the_distribution(light):
    experiment, truth = Experiment(U, built(LIGHT[light])), ref.summed(by_sector(U, LIGHT[light], 4))
    found = experiment.distribution(max_photons=4)
    assert ref.distance(found, truth) < 1e-11 and found.omitted == pytest.approx(1 - sum(truth.values()), abs=1e-10)
    assert ref.distance(ref.summed(experiment.decompose(max_photons=4)), truth) < 1e-11
    assert experiment.probability((2, 1, 1)) == pytest.approx(truth[2, 1, 1], rel=1e-9)
    assert_moments(experiment, experiment.distribution(max_photons=24))


@pytest.mark.parametrize(
    ("light", "detectors"),
    [(a, b) for a in GAUSSIAN for b in DETECTORS if b in ("counts", "clicks") or a in ("heralded, pairs", "delays")],
)
def test_distributions_and_moments_behind_loss(light, detectors):
    experiment = Experiment(T, built(LIGHT[light]), **DETECTORS[detectors])
    (truth, success), found = expected(light, detectors), experiment.distribution()
    assert ref.distance(found, truth) < 1e-9 + found.omitted and found.omitted < 1e-5
    assert experiment.success_probability() == pytest.approx(success, abs=1e-9)
    for outcome in sorted(truth, key=truth.get)[-4:]:
        assert experiment.probability(outcome) == pytest.approx(truth[outcome], abs=1e-9)
    assert_moments(experiment, truth)


@pytest.mark.parametrize("detectors", list(DETECTORS)[1:])
def test_sectors_behind_real_detectors(detectors):
    light, options = "heralded, pairs", DETECTORS[detectors]
    experiment, success = Experiment(T, built(LIGHT[light]), **options), expected(light, detectors)[1]
    found, weights = experiment.decompose(max_photons=4), experiment.success_sectors(max_photons=4)
    for parts, part in sectors_of(light).items():
        kept, listed = detected(part, options), found.get(parts, {})
        assert all(abs(value - kept.get(outcome, 0) / success) < 1e-9 for outcome, value in listed.items()), parts
        assert weights.get(parts, 0) == pytest.approx(sum(kept.values()), abs=1e-9)
    assert sum(weights.values()) + weights.omitted == pytest.approx(success, abs=1e-9)
    assert sum(ref.summed(found).values()) + found.omitted == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("detectors", ["counts", "noisy clicks", "noisy herald"])
@pytest.mark.parametrize("light", ["mixed photons", "shared input, mixed"])
def test_photons_beside_a_faint_laser_behind_loss(light, detectors):
    specs = [LIGHT[light][0], Spec("Coherent", 2, 0.02j, state=V)]  # five photons come once in 1e11 shots
    kept = detected(ref.summed(by_sector(T, specs, 4)), DETECTORS[detectors])
    success, experiment = sum(kept.values()), Experiment(T, built(specs), **DETECTORS[detectors])
    truth = {outcome: value / success for outcome, value in kept.items()}
    assert ref.distance(experiment.distribution(), truth) < 1e-9
    assert_moments(experiment, truth)


@pytest.fixture(params=[True, False], ids=["from a list", "detector by detector"])
def either_sampler(request, monkeypatch):
    monkeypatch.setattr(shots, "_is_listed_within", lambda *_: request.param)


@pytest.mark.usefixtures("either_sampler")
@pytest.mark.parametrize(
    ("light", "detectors"), [*(("heralded, pairs", name) for name in DETECTORS), ("squeezers, laser", "counts")]
)
def test_samples_follow_the_reference(light, detectors):
    samples = Experiment(T, built(LIGHT[light]), **DETECTORS[detectors]).sample(4000, seed=1)
    truth = expected(light, detectors)[0]
    assert ref.chi_square_p(samples, truth) > 1e-3


@pytest.mark.usefixtures("either_sampler")
def test_samples_of_photons_beside_a_laser():
    specs = LIGHT["mixed photons"]
    samples = Experiment(U, built(specs), postselect=3).sample(3000, seed=2)
    kept = detected(ref.summed(by_sector(U, specs, 3)), {"postselect": 3})
    assert ref.chi_square_p(samples, {outcome: value / sum(kept.values()) for outcome, value in kept.items()}) > 1e-3


def test_samples_of_one_sector():
    part = sectors_of("delays")[2, 1]
    samples = Experiment(T, built(LIGHT["delays"])).sample(4000, seed=3, sector=(2, 1))
    assert ref.chi_square_p(samples, {outcome: value / sum(part.values()) for outcome, value in part.items()}) > 1e-3


def test_known_values():
    three = Experiment(np.eye(6), [Pairs((k, k + 1), 0.05) for k in (0, 2, 4)], threshold=True, efficiency=0.03)
    assert three.probability((1,) * 6) == pytest.approx(1.1581079239016e-17, rel=1e-9, abs=0)
    two = [Heralded(k, 0.2, schmidt=[0.9, 0.1], herald_efficiency=0.3) for k in (0, 1)]
    dip = Experiment(ref.SPLITTER, two, threshold=True, efficiency=0.5)
    assert dip.probability((1, 1)) == pytest.approx(0.03521820466562, rel=1e-11)


@pytest.mark.parametrize(
    ("specs", "efficiency", "below"),
    [
        ([Spec("Pairs", (k, k + 2), 0.02, phase=k, overlap=0.9) for k in (0, 1)], 3e-3, 1e-16),
        ([Spec("Pairs", (k, k + 2), 1e-4, phase=k) for k in (0, 1)], 1e-5, 1e-35),
        ([Spec("Squeezed", 0, 1e-8, phase=1), Spec("Coherent", 3, 1e-4j, overlap=0.8)], 0.1, 1e-35),
        ([Spec("Heralded", 0, 1e-4, herald_efficiency=0.1), Spec("Thermal", 1, 1e-8)], 1e-3, 1e-35),
    ],
)
def test_rare_coincidences_keep_their_digits(specs, efficiency, below):
    matrix, clicks = ref.haar(4, 1), (1, 1, 1, 1)
    truth = click_probability(matrix * math.sqrt(efficiency), specs, clicks)
    experiment = Experiment(matrix, built(specs), threshold=True, efficiency=efficiency)
    assert 0 < truth < below
    assert experiment.probability(clicks) == pytest.approx(truth, rel=1e-9, abs=0)
    heralded = Experiment(matrix, built(specs), threshold=True, efficiency=efficiency, herald={0: 1, 1: 1, 2: 1})
    other = click_probability(matrix * math.sqrt(efficiency), specs, (1, 1, 1, 0))
    assert heralded.probability(clicks) == pytest.approx(truth / (truth + other), rel=1e-9, abs=0)


@pytest.mark.parametrize("efficiency", [0.1, 1e-5])
def test_a_list_of_clicks_is_right_down_to_thirty_digits(efficiency):
    specs = [Spec("Pairs", (k, k + 1), 1e-4) for k in (0, 2)]
    truth = click_probability(np.eye(4) * math.sqrt(efficiency), specs, (1, 1, 1, 1))
    found = Experiment(np.eye(4), built(specs), threshold=True, efficiency=efficiency).distribution()
    assert found[1, 1, 1, 1] == pytest.approx(truth, rel=1e-9, abs=1e-29)


def test_rare_counts_and_sectors_keep_their_digits():
    specs = [Spec("Pairs", (0, 1), 1e-9, jsa=F), Spec("Coherent", 2, 3e-5j, state=V)]
    experiment, truth = Experiment(U, built(specs)), by_sector(U, specs, 4)
    assert experiment.probability((2, 1, 1)) == pytest.approx(ref.summed(truth)[2, 1, 1], rel=1e-9, abs=0)
    found = experiment.sectors((2, 1, 1), max_photons=4)
    for parts in [(4,), (3, 1), (2, 2)]:
        assert found[parts] == pytest.approx(truth[parts][2, 1, 1], rel=1e-9, abs=0)


def test_purity_means_geometric_weights_and_cut_modes_leave_the_others_alone():
    weights = 0.75 * 0.25 ** np.arange(30)  # whose squares sum to 0.6
    source = Pairs((0, 1), 0.4, purity=0.6, schmidt_modes=2)
    assert source.schmidt_weights == pytest.approx(weights[:2]) and source.omitted == pytest.approx(1 / 16)
    truth = by_sector(U, [Spec("Pairs", (0, 1), 0.4 * math.sqrt(15 / 16), schmidt=weights[:2]), LASER], 3)
    assert ref.distance(Experiment(U, [source, *built([LASER])]).distribution(max_photons=3), ref.summed(truth)) < 1e-12


def test_a_scan_of_a_delay(tmp_path):
    def specs(delay):
        return [Spec("Pairs", (0, 1), 0.3, jsa=F, delay=(0, delay), bandwidth=2), LASER]

    found = Experiment(T, built(specs(0))).scan(
        [0, 0.4], photons=lambda delay: built(specs(delay)), outcomes=[(1, 1, 0)], max_photons=3
    )
    found.save(tmp_path / "scan.csv")
    again = sfsun.Scan.load(tmp_path / "scan.csv")
    assert again.omitted == found.omitted > 0
    for k, delay in enumerate([0, 0.4]):
        truth = by_sector(T, specs(delay), 3)
        for parts in [(2,), (1, 1), (3,), (2, 1)]:
            assert again.sectors[parts][k, 0] == pytest.approx(truth[parts][1, 1, 0], abs=1e-12)


@pytest.mark.parametrize("suffix", ["csv", "json"])
@pytest.mark.parametrize("method", ["distribution", "decompose"])
def test_files_keep_what_is_omitted(tmp_path, method, suffix):
    result = getattr(Experiment(T, built(LIGHT["delays"]), herald={0: 1}), method)(max_photons=3)
    result.save(tmp_path / f"result.{suffix}")
    again = type(result).load(tmp_path / f"result.{suffix}")
    assert again.omitted == result.omitted > 1e-5
    assert ref.distance(*((ref.summed(each) if method == "decompose" else each) for each in (again, result))) < 1e-15


def test_validate_tells_the_light_from_another():
    counts = {outcome: round(1e5 * value) for outcome, value in expected("pairs, laser", "clicks")[0].items()}
    for phase in (0.7, 2.7):
        model = Experiment(T, [Pairs((1, 0), 0.3, phase, jsa=F), *built([LASER])], threshold=True)
        assert sfsun.validate(model, counts).ok == (phase == 0.7)


def test_a_fit_finds_squeezing_purity_and_overlap():
    weights = (1 / 19) ** np.arange(6)  # a purity of 0.9
    specs = [Spec("Pairs", (0, 1), 0.4, schmidt=weights, overlap=0.8), Spec("Coherent", 2, 0.5, overlap=0.8)]
    clicks = detected(photon_numbers(T[:2], specs, size=6), {"detectors": [0, 1], "pixels": [3, 3]})
    model = Experiment(T[:2], [Pairs((0, 1), 0.3, purity=0.8, overlap=0.9), Coherent(2, 0.5, overlap=0.9)], pixels=3)
    found = sfsun.fit(model, {row: round(1e10 * p) for row, p in clicks.items()}, ["squeezing", "purity", "overlap"])
    assert [found.values[name] for name in ("squeezing", "purity", "overlap")] == pytest.approx(
        [0.4, 0.9, 0.8], abs=1e-3
    )


@pytest.mark.parametrize(
    ("light", "message"),
    [
        (lambda: [Pairs((0, 1), 0.1), Thermal(1, 0.1)], "input 1"),
        (lambda: [Photons((1, 0, 0)), Coherent(0, 0.1)], "input 0"),
        (lambda: [Coherent(3, 0.1)], "input 3"),
        (lambda: [Squeezed(0, 0.1, jsa=F)], "symmetric"),
        (lambda: [Heralded(0, 0.1, herald_efficiency=0)], "never clicks"),
        (lambda: [Photons((1, 1, 0), gram=np.eye(2)), Coherent(2, 0.1)], "gram"),
        (lambda: [Coherent(k, 0.1, delay=0, bandwidth=k + 1) for k in (0, 1)], "bandwidths"),
    ],
)
def test_refusals(light, message):
    with pytest.raises(SfsunError, match=message):
        Experiment(T, light())


@settings(max_examples=25)
@given(
    st.lists(st.sampled_from(["Squeezed", "Heralded", "Coherent", "Thermal"]), min_size=1, max_size=2),
    st.sampled_from([0, 0.5, 1]),
    st.integers(1, 4),
    st.integers(0, 999),
)
def test_random_light_against_the_projectors(kinds, overlap, outputs, seed):
    jsa, *others = ref.gaussian(3, 2, 2, seed=seed)
    specs = [Spec("Pairs", (1, 0), 0.5, phase=seed, jsa=jsa, overlap=overlap)]
    for mode, (kind, other) in enumerate(zip(kinds, others), 2):
        shape = {"state": other[0]} if kind in ("Coherent", "Thermal") else {"jsa": other + other.T}
        specs.append(Spec(kind, mode, 0.4, **shape))
    matrix = ref.lossy(outputs, 2 + len(kinds), seed)
    found = Experiment(matrix, built(specs)).decompose(max_photons=3)
    for parts, part in by_sector(matrix, specs, 3).items():
        assert ref.distance(found.get(parts, {}), part) < 1e-11


def test_moments_of_many_weak_heralded_sources_keep_their_digits():
    """Each is thermal with the ratio t, given a click of efficiency h."""
    t, h, n = math.tanh(1e-3) ** 2, 0.3, np.arange(1, 9)
    weights = t**n * (1 - (1 - h) ** n)
    mean, square = np.average(n, weights=weights), np.average(n**2, weights=weights)
    experiment = Experiment(np.eye(40), [Heralded(k, 1e-3, herald_efficiency=h) for k in range(40)])
    assert experiment.mean_counts() == pytest.approx(np.full(40, mean), rel=1e-13)
    assert experiment.covariance() == pytest.approx((square - mean**2) * np.eye(40), abs=1e-13)


@pytest.mark.parametrize("name", LIGHT)
def test_the_formulas_for_moments_agree_with_the_list_of_outcomes(name):
    experiment = Experiment(T, built(LIGHT[name]), detectors=[2, (0, 1)])
    listed = experiment.distribution()
    assert experiment.mean_counts() == pytest.approx(listed.probabilities @ listed.outcomes, abs=1e-9)
    assert experiment.covariance() == pytest.approx(
        np.cov(listed.outcomes.T, aweights=listed.probabilities, ddof=0), abs=1e-8
    )


def test_a_fit_finds_much_brighter_light_than_it_starts_with():
    shots = Experiment(ref.SPLITTER, [Pairs((0, 1), 1.2)]).sample(5000, seed=1)
    found = sfsun.fit(Experiment(ref.SPLITTER, [Pairs((0, 1), 0.1)]), shots, ["squeezing"])
    low, high = found.intervals["squeezing"]
    assert found.ok and low - 0.01 < 1.2 < high + 0.01


def test_light_too_bright_for_floats_is_refused():
    bright = [Thermal(k, 500, state=np.eye(107) / 107) for k in (0, 1)]
    with pytest.raises(SfsunError, match="so much light"):
        Experiment(np.eye(2), bright, threshold=True).probability((1, 1))


def test_a_scan_does_not_drop_a_squeezing_gate(tmp_path):
    (path := tmp_path / "squeezer.xir").write_text("Sgate(0.5) | [0];\nBSgate | [0, 1];")
    with pytest.raises(SfsunError, match="no Squeezed in its place"):
        Experiment(path).scan([0], photons=lambda x: Photons((1, 1)))


def test_spectra_that_are_not_on_one_grid_warn():
    with pytest.warns(UserWarning, match="one grid"):
        Experiment(ref.SPLITTER, [Heralded(0, 0.1, jsa=ref.gaussian(12, 12)), Coherent(1, 0.1)])


def test_a_calibration_warns_that_it_has_no_input_phases():
    chip = sfsun.Calibration.load(ref.ROOT / "tests/stored/calibration1.json")
    with pytest.warns(UserWarning, match="phases"):
        Experiment(chip, [Coherent(0, 1), Coherent(1, 1)], efficiency=1)


def test_a_joint_spectrum_may_come_from_a_file(tmp_path):
    spectrum = ref.haar(3, 1) @ np.diag([0.8, 0.6, 0]) @ ref.haar(3, 2)
    np.save(tmp_path / "jsa.npy", spectrum)
    assert Pairs((0, 1), 0.1, jsa=tmp_path / "jsa.npy").purity == pytest.approx(0.8**4 + 0.6**4)


@pytest.mark.parametrize("is_alone", [True, False])
def test_noisy_emitters_beside_an_empty_source_stay_what_they_are(is_alone):
    U, photons = ref.haar(3, 4), Photons((1, 1, 0), overlap=0.8, brightness=0.7, g2=0.1, g2_distinguishable=is_alone)
    beside = Experiment(U, [photons, Coherent(2, 0)])
    for outcome in [(1, 1, 0), (2, 0, 1), (0, 0, 1)]:
        assert beside.probability(outcome) == pytest.approx(Experiment(U, photons).probability(outcome), rel=1e-9)


@pytest.mark.parametrize("modes", [32, 200])
def test_a_list_that_is_too_long_is_refused_before_it_is_made(modes):
    lab = Experiment(ref.haar(modes, 1), [Squeezed(k, 0.1) for k in range(modes)], threshold=True)
    with pytest.raises(sfsun.SizeError, match="sample"):
        lab.distribution()
