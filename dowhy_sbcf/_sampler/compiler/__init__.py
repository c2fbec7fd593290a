"""Support for numba: explicit vector instructions, and a faster way to link kernels."""
