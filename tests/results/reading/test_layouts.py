"""In any combination of layouts, a file gives the data that was written or an SfsunError, and never other data.

Set SFSUN_TEST_SECONDS to go on with further seeds for that long, half of it for each kind of file.
"""

import itertools
import os
import time

import pytest

from sfsun import SfsunError
from tests.layouts import matrix_file, results_file

SEEDS = 800


@pytest.mark.parametrize(("generate", "share"), [(results_file, 0.7), (matrix_file, 0.7)], ids=["results", "matrices"])
def test_a_file_is_read_rightly_or_refused(generate, share, tmp_path):
    end = time.monotonic() + float(os.environ.get("SFSUN_TEST_SECONDS") or 0) / 2
    readable, refused = 0, []
    for seed in itertools.takewhile(lambda seed: seed < SEEDS or time.monotonic() < end, itertools.count()):
        case, name = generate(seed), f"{generate.__name__}({seed})"
        readable += case.truth is not None
        try:
            found = case.read(tmp_path)
        except SfsunError:
            refused += [seed] * (case.truth is not None)
        except Exception as error:
            raise AssertionError(f"{name} raised {error!r}\n{case}") from error
        else:
            if not case.is_truth(found):
                pytest.fail(f"{name} was read as\n{found!r}\n{case}", pytrace=False)
    assert len(refused) <= (1 - share) * readable, f"Too many were refused, the first with the seeds {refused[:20]}."
