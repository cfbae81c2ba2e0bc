import numpy as np
import pytest

from sfsun import Decomposition, Experiment, Photons, Scan, SfsunError, SizeError
from sfsun.algorithms import by_paths
from sfsun.core import memo
from sfsun.irreps import patterns
from sfsun.light import products
from tests import references as ref


def test_results_read_like_mappings():
    found = Experiment(ref.SPLITTER, Photons((1, 1), overlap=0.6)).decompose()
    assert list(found) == [(2,), (1, 1)]
    assert dict(found.total) == pytest.approx({(2, 0): 0.34, (1, 1): 0.32, (0, 2): 0.34})
    assert found.total.outcomes.tolist() == [[2, 0], [1, 1], [0, 2]]
    assert not any(key in found.total for key in [(3, 0), (1,), "x", (1, 65537), (10**30, 0)])
    assert "(1,1)    0.32" in str(found) and "<td>0.32</td>" in found._repr_html_()


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_a_saved_decomposition_opens_whole(suffix, tmp_path):
    found = Experiment(
        ref.lossy(4, 3), Photons((1, 1, 1), overlap=0.7), detectors=[3, (0, 1)], herald={2: 1}
    ).decompose()
    found.save(tmp_path / f"d{suffix}")
    loaded = Decomposition.load(tmp_path / f"d{suffix}")
    assert loaded == found
    assert (loaded.success_probability, loaded.total.detectors) == (found.success_probability, ((3,), (0, 1)))


@pytest.mark.parametrize("name", ["version1.csv", "version1.json"])
def test_files_of_format_version_1_still_open(name):
    loaded = Decomposition.load(ref.ROOT / "tests" / "stored" / name)
    assert loaded.weights == pytest.approx({(3,): 611 / 750, (2, 1): 271 / 1500, (1, 1, 1): 7 / 1500})


@pytest.mark.parametrize("name", ["scan1.csv", "scan1.json"])
def test_scans_of_format_version_1_still_open(name):
    np.testing.assert_allclose(Scan.load(ref.ROOT / "tests" / "stored" / name).probabilities, [[1 / 3], [2 / 9]])


def test_marginals_of_many_photons_list_no_outcomes():
    U = ref.haar(200)
    marginal = Experiment(U, Photons([1] * 14 + [0] * 186, overlap=0.9), detectors=[5]).distribution()
    assert marginal.probabilities @ marginal.outcomes[:, 0] == pytest.approx((np.abs(U[5, :14]) ** 2).sum())


def test_heavy_loss_keeps_relative_accuracy():
    U, photons = ref.haar(6), Photons((1,) * 6, gram=ref.random_gram(6))
    faint = Experiment(U, photons, efficiency=1e-4, postselect=6)
    assert faint.success_probability() == pytest.approx(1e-24, rel=1e-10)
    assert ref.distance(faint.distribution(), Experiment(U, photons).distribution()) < 1e-13


def test_a_herald_that_interference_forbids():
    experiment = Experiment(ref.SPLITTER, Photons((1, 1)), herald={0: 1})
    for job in (
        experiment.distribution,
        experiment.decompose,
        lambda: experiment.probability((1, 1)),
        lambda: experiment.sample(1),
    ):
        with pytest.raises(SfsunError, match="never happens"):
            job()


def test_scans_match_single_points_and_reuse_the_fixed_part(monkeypatch):
    calls = []
    for owner, name in ((by_paths, "split"), (products.PureProduct, "_overlaps")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, real=real, name=name: calls.append(name) or real(*args))

    def delayed(t):
        return Photons((1, 1, 1), delays=[0, t, -2 * t], bandwidth=1)

    def shifted(phi):
        return ref.haar(3, 71) * [1, np.exp(1j * phi), 1] @ ref.haar(3, 72)

    dip = Experiment(shifted(0), delayed(0)).scan([0.1, 0.2, 0.3], photons=delayed, outcomes=[(1, 2, 0)])
    assert calls.count("split") == 1
    calls.clear()
    fringe = Experiment(shifted(0), delayed(0.3)).scan([0, 1, 2], circuit=shifted)
    assert calls.count("_overlaps") == 1
    expected = Experiment(shifted(0), delayed(0.3)).sectors((1, 2, 0))
    assert {parts: table[2, 0] for parts, table in dip.sectors.items()} == pytest.approx(expected)
    np.testing.assert_allclose(
        fringe.probabilities[2], Experiment(shifted(2), delayed(0.3)).distribution().probabilities
    )


def test_a_scan_whose_outcomes_change():
    scan = Experiment([[1]], Photons([1])).scan([1, 0.5], circuit=lambda t: [[t]], by_sector=False)
    assert (scan.outcomes.tolist(), scan.sectors) == ([[1], [0]], {})
    np.testing.assert_allclose(scan.probabilities, [[1, 0], [0.25, 0.75]])


def test_rounded_matrices():
    U, S = ref.haar(5), ref.random_gram(4, rank=2)
    exact = Experiment(U, Photons((1, 1, 1, 1, 0), gram=S)).distribution()
    stored = Experiment(U.round(8), Photons((1, 1, 1, 1, 0), gram=S.round(8))).distribution()
    assert len(stored) == len(exact) and ref.distance(stored, exact) < 1e-7
    for job in (lambda: Experiment(U.round(3), Photons((1,) * 5)), lambda: Photons((1,) * 4, gram=S.round(3))):
        with pytest.raises(SfsunError, match="nearest=True"):
            job()
    printed = Experiment(
        U.round(3), Photons((1, 1, 1, 1, 0), gram=S.round(3), nearest=True), nearest=True
    ).distribution()
    assert len(printed) == len(exact) and ref.distance(printed, exact) < 1e-3


def test_the_nearest_gram_matrix_is_highams():
    found = Photons((1, 1, 1), gram=[[1, 1, 0], [1, 1, 1], [0, 1, 1]], nearest=True).gram
    np.testing.assert_allclose(found[0], [1, 0.7607, 0.1573], atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Photons((1, 1), gram=[[1, 0.5], [0.2, 1]]), r"Hermitian.*0\.3"),
        (lambda: Photons((1, 1), gram=[[1, 1.5], [1.5, 1]]), r"eigenvalue -0\.5"),
        (lambda: Photons((1, 1), gram=[[1, 0], [0, 0.9]]), r"diagonal.*0\.9"),
        (lambda: Photons((1, 1, 1), gram=np.eye(2)), "3 photons"),
        (lambda: Photons((1, 1), overlap=1.2), r"1\.2"),
        (lambda: Photons((1, 1), visibility=np.nan), "nan"),
        (lambda: Photons((1, 1), overlap=0.5, visibility=0.5), "at most one"),
        (lambda: Photons((1, 1), delays=[0, 1]), "bandwidth"),
        (lambda: Photons((1, 1), states=[[1, 0], [1, 0, 0]]), "one dimension"),
        (lambda: Photons((1,), states=[np.eye(2)]), "trace 1, got 2"),
        (lambda: Photons((1, -1)), "-1"),
        (lambda: Experiment(1.1 * ref.SPLITTER, Photons((1, 1))), r"gain.*1\.1"),
        (lambda: Experiment(ref.SPLITTER), "prepares no photons"),
        (lambda: Experiment(ref.SPLITTER, (1, 1)), "Photons"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1, 1))), "3 inputs"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), efficiency=[1, 2]), "efficiency"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), detectors=[0, (0, 1)]), "at most once"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), herald={2: 1}), "herald modes"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1)), threshold=True).probability((2, 0)), "0 or 1"),
        (lambda: Experiment(ref.SPLITTER, Photons((1, 1))).probability((2,)), "2 detectors"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(SfsunError, match=message):
        call()


@pytest.mark.parametrize(("photons", "modes"), [(14, 40), (30, 60), (300, 300)])
@pytest.mark.parametrize("overlap", [1, 0.9])
def test_oversized_jobs_are_refused_with_size_and_alternative(photons, modes, overlap):
    experiment = Experiment(ref.haar(modes), Photons([1] * photons + [0] * (modes - photons), overlap=overlap))
    with pytest.raises(SizeError, match=r"GB.*sample\(\)"):
        experiment.distribution()
    with pytest.raises(SizeError):
        experiment.decompose()


def test_the_cache_keeps_its_bound(monkeypatch):
    monkeypatch.setattr(memo, "_MAX_BYTES", 100_000)
    first = patterns.table((13, 6, 0))
    assert patterns.table((13, 6, 0)) is first
    for k in range(14, 20):
        patterns.table((k, 6, 0))
    assert memo._held <= 100_000 and patterns.table((13, 6, 0)) is not first


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_a_saved_scan_opens_whole(suffix, tmp_path):
    scan = Experiment(ref.haar(2), Photons((2, 1))).scan([0.1, 0.1, 0.7], photons=lambda x: Photons((2, 1), overlap=x))
    scan.save(tmp_path / f"s{suffix}")
    np.testing.assert_equal(vars(Scan.load(tmp_path / f"s{suffix}")), vars(scan))
    with pytest.raises(SfsunError, match="not a decomposition"):
        Decomposition.load(tmp_path / f"s{suffix}")
