"""Ctrl-C ends a job promptly, and an accepted job keeps to the memory limit."""

import os
import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest

from sfsun import Experiment, Photons, SizeError
from sfsun.core import memo
from sfsun.core.kernels import threaded
from tests import references as ref


def unlike(n, modes, **options):
    return Experiment(ref.haar(modes), Photons([1] * n + [0] * (modes - n), gram=ref.random_gram(n)), **options)


def mixed(n, modes):
    states = [ref.density_matrix(2, k) for k in range(n)]
    return Experiment(ref.haar(modes), Photons([1] * n + [0] * (modes - n), states=states))


def polarised(n):
    return Experiment(ref.haar(n), Photons([1] * n, states=ref.unit_vectors(n, 2)))


JOBS = {
    "roots": (lambda n: unlike(n, n).probability((1,) * n), 3, 19),
    "permanent": (lambda n: Experiment(ref.haar(n), Photons((1,) * n)).probability((1,) * n), 3, 35),
    "subsets": (lambda n: unlike(n, 2 * n, threshold=True, efficiency=0.5).distribution(), 3, 11),
    "permutations": (lambda n: mixed(n, 13).distribution(), 3, 9),
    "minors": (lambda n: unlike(n, n).sectors((1,) * n, depth=2), 11, 24),
    "labels": (lambda n: polarised(n).sectors((1,) * n), 11, 19),
    "shot": (lambda n: unlike(n, 2 * n).sample(1), 3, 31),
}


@pytest.mark.parametrize("name", JOBS)
def test_an_interrupt_stops_the_work(name):
    """Counted in the process's CPU time, which a busy machine does not stretch."""
    job, small, large = JOBS[name]
    job(small)  # compiles
    signal.signal(signal.SIGINT, signal.default_int_handler)  # importing Perceval replaces it
    sent = []

    def interrupt():
        started = time.process_time()
        while time.process_time() < started + 0.4:
            time.sleep(0.01)
        sent.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        job(large)
    list(threaded(time.sleep, [0.01] * os.cpu_count()))  # waits for every thread to be free again
    assert time.process_time() - sent[0] < 0.75 * os.cpu_count()


def test_a_job_over_the_memory_limit_is_refused(monkeypatch):
    """This one takes 1.2 GB by permutations."""
    monkeypatch.setenv("SFSUN_MAX_GB", "0.5")
    with pytest.raises(SizeError):
        Experiment(ref.SPLITTER, Photons((5, 5), overlap=0.9)).decompose(method="permutations")


@pytest.mark.parametrize(
    "job",
    [
        lambda: Experiment(ref.SPLITTER, Photons((5, 4), overlap=0.9)).decompose(),
        lambda: unlike(8, 15).distribution(),
        lambda: Experiment(ref.haar(14), Photons([1] * 6 + [0] * 8), efficiency=0.5, threshold=True).distribution(),
    ],
)
def test_a_job_that_is_just_accepted_keeps_to_the_limit(job, monkeypatch):
    job()  # compiles
    for limit in np.geomspace(0.02, 1, 20):
        monkeypatch.setenv("SFSUN_MAX_GB", str(limit))
        memo.clear()
        tracemalloc.start()
        try:
            job()
            assert tracemalloc.get_traced_memory()[1] < limit * 1e9
            return
        except SizeError:
            continue
        finally:
            tracemalloc.stop()
    pytest.fail("never accepted")
