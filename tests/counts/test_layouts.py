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
MOST_REFUSED = 0.12  # of the files that hold data


# A square matrix that begins with 1, 2, 3, … is a common example, so it is read as it stands, with a warning.
@pytest.mark.filterwarnings("error:.*is square, and was read as it stands")
@pytest.mark.parametrize("generate", [results_file, matrix_file], ids=["results", "matrices"])
def test_a_file_is_read_rightly_or_refused(generate, tmp_path):
    end = time.monotonic() + float(os.environ.get("SFSUN_TEST_SECONDS") or 0) / 2
    readable, refused = 0, []
    for seed in itertools.takewhile(lambda seed: seed < SEEDS or time.monotonic() < end, itertools.count()):
        case, name = generate(seed), f"{generate.__name__}({seed})"
        readable += case.truth is not None
        try:
            found = case.read(tmp_path)
        except (SfsunError, UserWarning):
            refused += [seed] * (case.truth is not None)
        except Exception as error:
            raise AssertionError(f"{name} raised {error!r}\n{case}") from error
        else:
            if not case.is_truth(found):
                pytest.fail(f"{name} was read as\n{found!r}\n{case}", pytrace=False)
    assert len(refused) <= MOST_REFUSED * readable, f"Too many were refused, the first with the seeds {refused[:20]}."
