"""Moments of the counts in polynomial time: a moment of order m involves only m photons at once.

In: the emitters, and the rows of the transfer matrix that counting detectors see, with nothing selected.
Out: means and covariances (`pairs`), and factorial moments of higher order (`factorial`).
"""
