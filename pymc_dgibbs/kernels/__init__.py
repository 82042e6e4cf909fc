"""What all Numba kernels share: how they are compiled and cached, and small building blocks."""
