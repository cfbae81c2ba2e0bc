"""The command line's lists and pairs have their effect, or are refused."""

import pytest

from sfsun import SfsunError
from sfsun.cli.options import ExperimentOptions


@pytest.fixture
def experiment(tmp_path):
    (tmp_path / "c.xir").write_text("BSgate(t, 0) | [0, 1]; BSgate(t, 0) | [1, 2];")
    defaults = {"photons": "1,1,0", "parameter": ["t=0.5"]}
    return lambda **options: ExperimentOptions(**defaults | options).experiment(str(tmp_path / "c.xir"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": ["t=0.5", "t=0.6"]}, "--parameter gives t both"),
        ({"herald": ["0=1,00=0"]}, "--herald gives 0 both"),
        ({"herald": [""]}, "--herald takes pairs"),
        ({"efficiency": ""}, "--efficiency"),
        ({"photons": "1,,1"}, "--photons takes whole numbers"),
        ({"detectors": "0 1"}, "--detectors"),
        ({"detectors": "[0,1],[2]"}, "--detectors"),
        ({"photons": None, "overlap": 0.5}, "--overlap describes photons"),
    ],
)
def test_refusals(options, message, experiment):
    with pytest.raises(SfsunError, match=message):
        experiment(**options)


def test_spellings(experiment):
    built = experiment(photons="(1, 1 0,)", detectors="[0, 1 + 2]", parameter=["t=0.5", "t = 0.5"])
    assert (built.photons.occupations, built.detectors) == ((1, 1, 0), ((0,), (1, 2)))
