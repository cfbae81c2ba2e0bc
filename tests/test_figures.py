"""Figures say what their ticks, colours and titles mean."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import sfsun
from sfsun import Experiment, Photons, plots
from tests import references as ref

TRITTER = Experiment(ref.TRITTER, Photons((1, 1, 1), overlap=0.8))


def drawn(plot, *arguments, **keywords):
    figure = plot(*arguments, **keywords, ax=Figure(figsize=(7.5, 4.4), layout="constrained").subplots())
    figure.draw_without_rendering()
    return figure.axes[0]


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_an_outcome_and_a_sector_never_look_alike():
    ax = drawn(plots.decomposition, TRITTER.decompose())
    assert texts(ax.get_xticklabels())[:2] == ["|1,1,1⟩", "|3,0,0⟩"]
    assert texts(ax.get_legend().texts) == ["λ = (1,1,1), antisymmetric", "λ = (2,1), mixed", "λ = (3), symmetric"]


def test_short_kets_come_with_their_key():
    occupations = [0, 1, 0, 2, 0, 0, 0, 0, 0, 0, 0, 1]
    ax = drawn(plots.distribution, Experiment(np.eye(12), Photons(occupations)).distribution(), count=1)
    assert texts(ax.get_xticklabels()) == ["|1₁ 2₃ 1₁₁⟩"] and ax.patches[0].get_height() == pytest.approx(1)
    assert "|2₃ 1₅⟩ means 2 counts in mode 3, 1 in mode 5" in ax.get_xlabel()


def test_kets_of_bins_name_their_modes():
    binned = Experiment(ref.haar(7), Photons((1, 1, 0, 0, 0, 0, 0)), detectors=[6, (0, 1, 2, 3), (4, 5)])
    assert drawn(plots.distribution, binned.distribution()).get_xlabel().endswith("modes 6, 0+…+3, 4+5")


def test_a_verdict_is_a_sentence_that_stays_on_the_page():
    ax = drawn(plots.validation, sfsun.validate(TRITTER, Experiment(ref.TRITTER, Photons((1, 1, 1))).sample(500, 1)))
    assert "do not fit the model" in ax.get_title() and "fit identical photons instead" in ax.get_title()
    assert 0 < ax.title.get_window_extent().x0 < ax.title.get_window_extent().x1 < ax.figure.bbox.width
    middle = ax.set_title("A user's own").get_window_extent().intervalx.mean()
    assert middle == pytest.approx(ax.bbox.intervalx.mean())


@pytest.mark.filterwarnings("error")
def test_kets_survive_a_font_that_lacks_them():
    with matplotlib.rc_context({"font.family": "cmss10", "axes.unicode_minus": False}):
        assert "⟩" in texts(drawn(plots.decomposition, TRITTER.decompose()).get_xticklabels())[0]


def test_a_result_of_another_kind_is_refused():
    fit = sfsun.fit(Experiment(ref.haar(2, 1), Photons((1, 1))), {(2, 0): 450, (1, 1): 100, (0, 2): 450}, "visibility")
    with pytest.raises(sfsun.SfsunError, match="a Certificate"):
        plots.certificate(fit)
    with pytest.raises(sfsun.SfsunError, match="a Validation"):
        plots.validation(fit.runs[0])
