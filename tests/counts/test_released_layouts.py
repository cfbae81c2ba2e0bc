"""A file that a released version read rightly reads the same today.

The corpus was made with sfsun 0.1.0. Data from `known_results` and `known_matrix` of tests/layouts.py was written in
several random layouts each, by `results_file` and `matrix_file`. A file was kept if it is short text, and that release
read it as the data that had been written. So the stored truth comes from the generator, not from a reader. Files that
share their data follow each other, which keeps the corpus small.

A line holds the fields of a `Case`. The truth of results is a list of [outcome, value], and that of a matrix is its
real and imaginary parts. Add to the corpus after a release, and do not make it anew: that would forget what was read.
"""

import gzip
import json

import numpy as np

from sfsun import SfsunError
from tests.layouts import Case
from tests.references import ROOT

CORPUS = ROOT / "tests/stored/released-layouts.jsonl.gz"


def stored(line):
    case = Case(**json.loads(line))
    if case.kind == "matrix":
        case.truth = np.array(case.truth[0]) + 1j * np.array(case.truth[1])
    else:
        case.truth = {tuple(outcome): value for outcome, value in case.truth}
    return case


def test_files_that_a_release_read_rightly_read_the_same(tmp_path):
    lines, changed = gzip.decompress(CORPUS.read_bytes()).splitlines(), []
    assert len(lines) >= 2000
    for number, case in enumerate(map(stored, lines), 1):
        try:
            found = case.read(tmp_path)
        except SfsunError as error:
            changed.append(f"Line {number} is refused: {error}\n{case}")
        except Exception as error:
            raise AssertionError(f"Line {number} raised {error!r}\n{case}") from error
        else:
            if not case.is_truth(found):
                changed.append(f"Line {number} is read as\n{found!r}\n{case}")
    count = len(changed)
    assert not count, f"{count} of {len(lines)} files changed. The shortest:\n\n" + "\n\n".join(
        sorted(changed, key=len)[:5]
    )
