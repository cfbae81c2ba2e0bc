"""The memory limit, on systems that are made up in a folder; and refusals that are quick and make sense."""

import os
import sys
from collections import Counter

import numpy as np
import psutil
import pytest
import sympy

import sfsun
from sfsun.core import limits
from tests import references as ref
from tests.processes import python

UNLIMITED_V1 = 9223372036854771712


def least_limit(folder, memberships, mounts, files):
    (folder / "cgroup").write_text(memberships)
    lines = ["20 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
    lines += [f"30 20 0:26 {root} {folder / place} rw shared:4 - {kind} cgroup rw" for root, place, kind in mounts]
    (folder / "mountinfo").write_text("\n".join(lines) + "\n")
    for name, value in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"{value}\n")
    return min(limits._cgroup_limits(folder), default=None)


def test_a_batch_job_under_cgroup_v2_is_bound_by_a_group_above_its_own(tmp_path):
    files = {"v2/job/step/memory.max": "max", "v2/job/memory.max": 3000, "v2/other/memory.max": 10}
    assert least_limit(tmp_path, "0::/job/step\n", [("/", "v2", "cgroup2")], files) == 3000


def test_a_batch_job_under_cgroup_v1(tmp_path):
    files = {
        "memory/memory.limit_in_bytes": UNLIMITED_V1,
        "memory/job/memory.limit_in_bytes": 2000,
        "memory/other/memory.limit_in_bytes": 10,
    }
    assert (
        least_limit(tmp_path, "5:cpu:/other\n4:blkio,memory:/job\n0::/\n", [("/", "memory", "cgroup")], files) == 2000
    )


@pytest.mark.parametrize(("group", "limit"), [("/docker/abc", 5000), ("/docker/abc/inner", 4000), ("/", 5000)])
def test_a_container_sees_its_own_group_as_the_top_folder(tmp_path, group, limit):
    files = {"memory/memory.limit_in_bytes": 5000, "memory/inner/memory.limit_in_bytes": 4000}
    assert least_limit(tmp_path, f"4:memory:{group}\n", [("/docker/abc", "memory", "cgroup")], files) == limit


def test_systems_without_a_limit(tmp_path):
    assert list(limits._cgroup_limits(tmp_path)) == []
    assert least_limit(tmp_path, "0::/\n", [("/", "v2", "cgroup2")], {"v2/memory.max": "max"}) is None


def test_the_installed_memory_is_found_without_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert limits._installed_memory() == psutil.virtual_memory().total
    monkeypatch.setitem(sys.modules, "psutil", None)
    assert limits._installed_memory() == 8e9


def test_jobs_may_take_half_of_the_least_limit(monkeypatch):
    monkeypatch.delenv("SFSUN_MAX_GB", raising=False)
    monkeypatch.setattr(limits, "_cgroup_limits", lambda process: [UNLIMITED_V1, 1e8])
    monkeypatch.setattr(limits, "_machine_memory", limits._machine_memory.__wrapped__)
    assert limits.Cost(seconds=0, memory=4.9e7).fits and not limits.Cost(seconds=0, memory=5.1e7).fits


@pytest.mark.parametrize(
    "job",
    [
        lambda photons: photons.sector_weights(depth=1),
        lambda photons: photons.density_matrices(),
        lambda photons: sfsun.Experiment(np.eye(12), photons).sectors([1] * 12, depth=1),
        lambda photons: sfsun.Experiment(np.eye(12), photons).sample(1, sector=(11, 1)),
    ],
)
def test_no_estimate_goes_through_the_cases_of_the_emitters(job, monkeypatch):
    monkeypatch.setattr("sfsun.light.emitters.Emitters.cases", None)
    with pytest.raises(sfsun.SizeError):
        job(sfsun.Photons([1] * 12, visibility=0.95, g2=0.01, brightness=0.5))


def test_typical_cases_stand_for_all():
    emitters = sfsun.Photons([1, 2, 1], overlap=0.9, g2=[0.1, 0, 0.1, 0.1], brightness=[0.5, 0.5, 1, 0.5])._light
    every = Counter(state.photons for _, state in emitters.cases())
    assert {state.photons: count for count, state in emitters.typical_cases()} == every


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux holds a process to its address space.")
@pytest.mark.parametrize("setting", ["", "100"])
def test_a_job_beyond_ulimit_is_refused(setting):
    code = "import resource, numpy as np, sfsun; resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)\n"
    code += "try: sfsun.d_matrix(sfsun.Irrep(partition=(46, 23, 0)), np.eye(3))\n"
    code += "except sfsun.SizeError as error: print(error)"
    assert f"the limits are {2 if setting else 1} GB" in python(code, SFSUN_MAX_GB=setting, OPENBLAS_NUM_THREADS="1")


def test_refusals_make_sense():
    six, dual, top = ((6, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0, -6), (6, 0, 0, 0, 0, -6))
    with pytest.raises(sfsun.SizeError, match="would take about 260 GB; the limits"):
        sfsun.clebsch_gordan(*(sfsun.Irrep(partition=parts) for parts in (six, dual, top)))
    with pytest.raises(sfsun.SfsunError, match="a box for each row of A, and at least one"):
        sfsun.immanant(sympy.Matrix(0, 0, []), ())


def test_a_job_near_the_limit_is_estimated_from_all_its_cases():
    """Its typical cases alone would put it at 15 minutes."""
    photons = sfsun.Photons((2, 2, 1), overlap=0.9, brightness=0.5, g2=0.02, g2_distinguishable=False)
    setup = sfsun.Experiment(ref.haar(3), photons)._setup
    job = setup.job(method="auto")
    assert job.plan().fits and job.plan().cost.seconds == pytest.approx(job.with_steps().cost.seconds, rel=0.01)


def test_a_fit_is_refused_before_it_samples_to_see_what_was_recorded(monkeypatch):
    monkeypatch.setattr("sfsun.analysis.recording._glimpse", None)
    model = sfsun.Experiment(ref.haar(52), sfsun.Photons([1, 0] * 26, overlap=0.9))
    with pytest.raises(sfsun.SizeError, match="one step of a fit"):
        sfsun.fit(model, {(1, 0) * 26: 20, (0, 1) * 26: 30}, "overlap")
