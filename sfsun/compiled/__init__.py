"""What the compiled kernels share: the decorator, SIMD vectors, threads and permanents.

In: plain functions on arrays. Out: the same as machine code, cached on disk and run on all cores.
"""
