"""What Numba needs to compile our loops: blocks of trajectories, SIMD arithmetic on them, and a cache."""
