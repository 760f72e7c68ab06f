"""What all kernels share: threads, SIMD vectors, instruction-set dispatch and aligned buffers."""
