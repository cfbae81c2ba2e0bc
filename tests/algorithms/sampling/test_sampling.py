import os
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client, LocalCluster

from sfsun import BosonState, Experiment, Irrep, Photons, SfsunError, SizeError, read_results
from sfsun.algorithms.sampling import shots, sources
from sfsun.algorithms.sampling import shots as sampling
from sfsun.core import memo
from tests import references as ref

MIXED = [ref.density_matrix(2, k) for k in range(4)]
CASES = {
    "identical": (ref.haar(5), Photons((2, 1, 0, 1, 1)), {}),
    "complex gram": (ref.haar(6), Photons((1,) * 6, gram=ref.random_gram(6, 2)), {}),
    "mixed": (ref.haar(4), Photons((1, 1, 1, 1), states=MIXED), {}),
    "lossy rectangle": (ref.lossy(3, 4), Photons((1, 1, 1, 1), overlap=0.8), {"efficiency": [1, 0.9, 0.8]}),
    "shared inputs": (ref.haar(4), Photons((2, 2, 1, 1), gram=ref.random_gram(6, 2, seed=1)), {}),
    "shared, orthogonal or identical": (ref.haar(3), Photons((3, 1, 0), states=[[1, 0], [0, 1], [1j, 0], [1, 1j]]), {}),
    "shared and mixed": (ref.lossy(3, 3), Photons((2, 0, 2), states=MIXED), {}),
    "clicks and bins": (ref.haar(5), Photons((1,) * 5, overlap=0.7), {"threshold": True, "detectors": [0, (1, 2), 4]}),
    "heralded": (ref.haar(4), Photons((1,) * 4, overlap=0.9), {"herald": {0: 1}, "efficiency": 0.8, "postselect": 3}),
    "canonical state": (ref.haar(4), Irrep(partition=(2, 1, 1, 0)).states[6], {}),
    "one Fock state": (ref.haar(3), BosonState({((2, 1), (0, 0), (0, 1)): 1j}), {}),
    "noon": (ref.lossy(2, 2), BosonState({(4, 0): 1, (0, 4): 1j}), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_samples_follow_the_exact_distribution(case, monkeypatch):
    monkeypatch.setattr(shots, "_is_listed_within", lambda *args: False)
    matrix, photons, options = CASES[case]
    experiment = Experiment(matrix, photons, **options)
    samples = experiment.sample(100_000, seed=1)
    assert samples.shape == (100_000, len(experiment.detectors)) and samples.dtype == np.int64
    assert ref.chi_square_p(samples, experiment.distribution()) > 1e-3
    assert (experiment.sample(50, seed=1) == samples[:50]).all()


@pytest.mark.parametrize("case", ["complex gram", "shared inputs"])
def test_the_test_rejects_a_conjugated_gram_matrix(case):
    matrix, photons, _ = CASES[case]
    wrong = Experiment(matrix, Photons(photons.occupations, gram=photons.gram.conj()))
    assert ref.chi_square_p(wrong.sample(100_000, seed=1), Experiment(matrix, photons).distribution()) < 1e-9


@pytest.mark.parametrize("case", ["shared inputs", "shared and mixed"])
def test_the_test_rejects_a_sampler_that_ignores_shared_inputs(case, monkeypatch):
    monkeypatch.setattr(sources, "_overlap_partly", lambda states: False)
    monkeypatch.setattr(memo, "keep", lambda *arguments: None)  # no other test is to meet the wrong tables
    memo.clear()
    experiment = Experiment(*CASES[case][:2])
    assert ref.chi_square_p(experiment.sample(300_000, seed=1), experiment.distribution()) < 1e-9


def test_one_sector():
    experiment = Experiment(ref.haar(4), Photons((1,) * 4, gram=ref.random_gram(4, 2)))
    part = experiment.decompose()[2, 2]
    expected = {outcome: p / part.probabilities.sum() for outcome, p in part.items()}
    assert ref.chi_square_p(experiment.sample(20_000, 2, sector=(2, 2)), expected) > 1e-3
    with pytest.raises(SfsunError, match="holds none"):
        experiment.sample(1, sector=(2, 1, 1))


def test_large_sizes():
    """Suppression holds in every shot only if all 16 photons interfere."""
    samples = Experiment(np.fft.fft(np.eye(16), norm="ortho"), Photons((1,) * 16)).sample(100, seed=0)
    assert not (samples @ range(16) % 16).any()
    assert Experiment(ref.haar(100), Photons([1] * 24 + [0] * 76, gram=ref.random_gram(24))).sample(2).sum() == 48
    assert not (Experiment(ref.SPLITTER, Photons((100, 100))).sample(100, seed=0) % 2).any()
    with pytest.raises(SizeError):
        Experiment(ref.haar(50), Photons((1,) * 50)).sample(1)


def test_a_seed_does_not_depend_on_the_threads():
    code = "import sfsun, numpy as np; from tests import references as r; "
    code += (
        "s = sfsun.Experiment(r.haar(8), sfsun.Photons([1] * 8, overlap=0.8)).sample(60000, 5); "
        "print(np.arange(60000) @ s)"
    )
    here = str(np.arange(60000) @ Experiment(ref.haar(8), Photons([1] * 8, overlap=0.8)).sample(60000, 5))
    for threads in "13":
        run = subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {"NUMBA_NUM_THREADS": threads},
            cwd=ref.ROOT,
            capture_output=True,
            text=True,
        )
        assert run.stdout.strip() == here, run.stderr


@pytest.mark.parametrize("suffix", [".csv", ".npy"])
def test_files_hold_the_samples_and_survive_an_interruption(suffix, tmp_path, monkeypatch):
    experiment, path = Experiment(ref.haar(3), Photons((12, 1, 0))), tmp_path / f"shots{suffix}"
    experiment.save_samples(path, 1000, 3)
    load = np.load if suffix == ".npy" else lambda path: np.loadtxt(path, delimiter=",", skiprows=1)
    assert (load(path) == experiment.sample(1000, 3)).all()
    assert read_results(path, experiment).values.sum() == 1000

    def interrupted(sampler, shots, seed, number, patience, stopped, real=sampling._chunk):
        if number == 2:
            raise KeyboardInterrupt
        return real(sampler, shots, seed, number, patience, stopped)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sampling, "_chunk", interrupted)
        experiment.save_samples(path, 10**9, 3)
    assert len(kept := load(path)) > 0 and (kept == experiment.sample(len(kept), 3)).all()


def test_memory_is_flat_in_the_shots(tmp_path):
    """Chunks in flight take memory for each thread, so the run has one thread on any machine."""
    code = f"""
import tracemalloc, sfsun
from tests.references import haar
experiment = sfsun.Experiment(haar(3), sfsun.Photons((1, 1, 1), overlap=0.5))
experiment.sample(1)
tracemalloc.start()
experiment.save_samples({str(tmp_path / "shots.npy")!r}, 4 * 10**6)
print(tracemalloc.get_traced_memory()[1])"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
    peak = int(subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=ref.ROOT))
    assert peak < (tmp_path / "shots.npy").stat().st_size / 2


def test_a_cluster_gives_the_same_even_after_losing_a_worker():
    experiment = Experiment(ref.haar(12), Photons((1,) * 12, gram=ref.random_gram(12)))
    small = Experiment(ref.TRITTER, Photons((1, 1, 1)))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 60,
    }
    with LocalCluster(**options, scheduler_kwargs={"dashboard": False}) as cluster, Client(cluster) as client:
        dips = [
            small.scan([0.2, 0.9], photons=lambda x: Photons((1, 1, 1), overlap=x), client=c) for c in (client, None)
        ]
        np.testing.assert_allclose(dips[0].sectors[2, 1], dips[1].sectors[2, 1], atol=1e-15)
        plane = small.landscape(
            [0.2, 0.9], [1, 0], photons=lambda x, y: Photons((1, 1, 1), overlap=x * y), client=client
        )
        np.testing.assert_allclose(plane.sectors[2, 1][:, 0], dips[1].sectors[2, 1], atol=1e-15)
        command = [sys.executable, "-m", "sfsun", "sample", "examples/tritter.xbb", "--seed", "1", "--shots", "50"]
        runs = [
            subprocess.run(command + extra, cwd=ref.ROOT, capture_output=True)
            for extra in ([], ["--scheduler", cluster.scheduler_address])
        ]
        assert runs[0].stdout == runs[1].stdout != b""
        workers, chunks = client.run(os.getpid), []
        for chunk in experiment._sample_chunks(60_000, 7, None, client):
            chunks.append(chunk)
            if len(chunks) == 3:
                os.kill(next(iter(workers.values())), 9)
        assert len(chunks) > 20 and client.run(os.getpid) != workers
    assert (np.vstack(chunks) == experiment.sample(60_000, 7)).all()


def test_a_sector_is_sampled_however_seldom_all_emitters_fire():
    """Its weight is 2.4e-17. Given four photons, the brightness no longer matters."""
    faint, bright = (Experiment(ref.haar(4), Photons((1,) * 4, brightness=b, overlap=0.9)) for b in (1e-4, 1))
    np.testing.assert_array_equal(faint.sample(200, 1, sector=(3, 1)), bright.sample(200, 1, sector=(3, 1)))
    with pytest.raises(SfsunError, match="holds none"):
        Experiment(ref.haar(4), Photons((1,) * 4, brightness=1e-4)).sample(1, sector=(3, 1))
