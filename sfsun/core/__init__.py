"""What every other folder builds on: errors, size limits, checks of arguments, caches, progress bars and printing.

The compiled code has its tools here too: `kernels` compiles functions and runs them on all cores, and `lanes` gives
them SIMD vectors.
"""
