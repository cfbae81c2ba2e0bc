import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sfsun import Decomposition, Scan, SfsunError
from tests import references as ref
from tests.damage import damaged


@settings(max_examples=600)
@given(st.sampled_from(["version1.csv", "version1.json", "scan1.csv", "scan1.json"]), st.data())
def test_damaged_files_open_or_give_our_error(tmp_path_factory, name, data):
    text, path = (ref.ROOT / "tests" / "stored" / name).read_text(), tmp_path_factory.getbasetemp() / name
    path.write_text(data.draw(damaged(text, ["", *',:[]{}"\n -_.9e', "1e999", "nan", "null", "[]"], 30)))
    try:
        found = Scan.load(path) if name.startswith("scan") else Decomposition.load(path).total
    except SfsunError as error:
        assert name in str(error)
    else:
        assert np.isfinite(found.probabilities).all()


@pytest.mark.parametrize("kept", [0, 2])
def test_a_file_that_lacks_sectors_is_refused(kept, tmp_path):
    document = json.loads((ref.ROOT / "tests" / "stored" / "version1.json").read_text())
    (tmp_path / "d.json").write_text(json.dumps(document | {"sectors": document["sectors"][:kept]}))
    with pytest.raises(SfsunError, match=r"d\.json.*do not add up"):
        Decomposition.load(tmp_path / "d.json")
