"""What the compiled kernels share: the decorator, SIMD vectors, numbers of 32 digits, threads and permanents.

In: plain functions on arrays. Out: the same as machine code, cached on disk and run on all cores.
"""
