"""What the compiled kernels share: the decorator, SIMD vectors, threads and permanents."""
