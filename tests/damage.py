"""Random damage to text files, for the tests of their readers."""

from hypothesis import strategies as st


@st.composite
def damaged(draw, text, pieces, longest_cut):
    """The text, with one to three stretches replaced by one of `pieces`."""
    for _ in range(draw(st.integers(1, 3))):
        at, piece = draw(st.integers(0, len(text))), draw(st.sampled_from(pieces))
        text = text[:at] + piece + text[at + draw(st.integers(0, longest_cut)) :]
    return text
