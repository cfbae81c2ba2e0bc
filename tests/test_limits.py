"""The default memory limit, on systems that are made up in a folder."""

import os
import sys

import psutil
import pytest

from sfsun import limits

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
