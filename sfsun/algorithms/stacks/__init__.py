"""The same experiment on thousands of circuits and Gram matrices, with gradients.

For a few photons, G(x) is a short sequence of sums of products, which is the same for every circuit. `formula` writes
that sequence down once, on a `tape`. One kernel runs a tape on eight matrices at a time, and another runs it backwards
for the gradient. `stacked` is the way in: it adds the detectors and the conditioning, and sees that the digits hold.
"""
