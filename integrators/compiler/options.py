"""Numba's options, for every compiled function.

No fast-math flag is set: each lane then does the same operations in the same order, and NaN stays detectable.
"""

from typing import Any

_SHARED: dict[str, Any] = {
    "error_model": "numpy",  # a division by zero gives inf, and costs no test
    # The loops borrow their arrays and allocate none. Without reference counts they compile in half the time.
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}

LOOP: dict[str, Any] = _SHARED | {"nogil": True}
"""For a function that Python calls, through `cache.Compiled`. Threads run it side by side."""

HELPER: dict[str, Any] = _SHARED | {"no_cpython_wrapper": True}
"""For a function that only compiled code calls."""

INLINED: dict[str, Any] = HELPER | {"forceinline": True}
"""For a helper that must vanish into its caller, so that the loop around it can be vectorised."""
