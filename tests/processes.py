"""Runs code in a new Python process."""

import os
import subprocess
import sys

from tests.references import ROOT


def python(code, cwd=ROOT, **environment):
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout
