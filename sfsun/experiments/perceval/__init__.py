"""A Perceval Processor or Experiment, whole.

In: the object, known only by what it offers. `processor` copies it into plain data, with the help of `source` for its
light and `selection` for its post-selection.
Out: a `Setup` whose outcomes are Perceval's, which `blueprint` makes of that data and the keywords of `Experiment`.
"""
