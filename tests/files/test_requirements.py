"""pyproject.toml promises no version that The Walrus would not install beside."""

import re
from importlib import metadata

from packaging.requirements import Requirement
from packaging.version import Version

from tests.references import ROOT


def test_no_floor_is_below_that_of_the_walrus():
    ours = dict(re.findall(r'"([\w-]+)>=([\d.]+)', (ROOT / "pyproject.toml").read_text(encoding="utf-8")))
    shared = [theirs for theirs in map(Requirement, metadata.requires("thewalrus")) if theirs.name in ours]
    assert {theirs.name for theirs in shared} >= {"numba", "numpy", "scipy", "sympy"}
    for theirs in shared:
        assert Version(ours[theirs.name]) in theirs.specifier, theirs
