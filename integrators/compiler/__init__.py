"""From SymPy to machine code: terms -> graph -> programs -> Numba -> the cache."""
