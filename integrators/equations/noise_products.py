"""Which of the products (Gⱼ·∇) Gₖ matter, judged at random points: only true identities hold there."""

from collections.abc import Iterable, Iterator

import numpy as np

from integrators.equations.numeric import Numeric

_ENTRIES_AT_ONCE = 2**22
"""Of the products, to bound their memory."""
_ROUNDING = 1e-10
"""A sum below this fraction of the size of its terms has cancelled."""


def corrected_rows(numeric: Numeric) -> np.ndarray:
    """(n): where Σⱼ (Gⱼ·∇) Gⱼ is not zero."""

    def trace(products: np.ndarray) -> np.ndarray:
        return np.einsum("pjij->pi", products[..., numeric.multiplied])

    return _nonzero((trace(products), trace(sizes)) for products, sizes in _products(numeric))


def noncommuting_pairs(numeric: Numeric) -> tuple[tuple[int, int], ...]:
    """The pairs j < k for which (Gⱼ·∇) Gₖ and (Gₖ·∇) Gⱼ differ."""

    def commutators(products: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        probes, _, rows, noises = products.shape
        value, size = np.zeros((2, probes, noises, rows, noises))
        value[:, numeric.multiplied] = products
        size[:, numeric.multiplied] = sizes
        return value - value.swapaxes(1, 3), size + size.swapaxes(1, 3)

    differ = _nonzero(commutators(*parts) for parts in _products(numeric)).any(axis=1)
    return tuple((int(j), int(k)) for j, k in np.argwhere(np.triu(differ, 1)))


def _products(numeric: Numeric) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """(Gⱼ·∇) Gₖ at [probe, multiplied k, row, j], and its size before terms cancel, a few probes at a time."""
    x, values = numeric.probes()
    columns = numeric.diffusion(x, values)[:, None]
    rows, noises = columns.shape[2:]
    entries_per_probe = noises * rows * max(rows, noises)
    at_once = max(_ENTRIES_AT_ONCE // entries_per_probe, 1)
    for first in range(0, len(x), at_once):
        some = slice(first, first + at_once)
        some_values = {key: value[some] for key, value in values.items()}
        gradients = numeric.diffusion_jacobian(x[some], some_values, numeric.multiplied)
        yield gradients @ columns[some], abs(gradients) @ abs(columns[some])


def _nonzero(batches: Iterable[tuple[np.ndarray, ...]]) -> np.ndarray:
    """Which entries of (values, sizes) differ from zero beyond rounding at some probe, or were defined at none."""
    seen = np.array(False)
    undefined = np.array(True)
    with np.errstate(all="ignore"):
        for values, sizes in batches:
            seen = seen | (abs(values) > _ROUNDING * sizes).any(axis=0)
            undefined = undefined & np.isnan(values).all(axis=0)
    return seen | undefined
