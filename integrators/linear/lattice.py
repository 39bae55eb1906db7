"""Frequencies as integer combinations of a few basic ones: νₖ = Σⱼ harmonicsₖⱼ basisⱼ."""

import numpy as np

from integrators.errors import SDEError

SAME = 1e-11
"""Frequencies are equal if they differ by less than this share of the largest."""
_LONGEST_RELATION = 100
"""Tones in a ratio of larger integers are handled more cheaply as independent ones."""
_MOST_INDEPENDENT = 6
_ORTHOGONALITY_WEIGHT = 1e6
"""Far above the entries of any relation, so that being orthogonal to it counts for more than being short."""
_LOVASZ = 0.9
"""The factor δ in Lovász's condition. The nearer to 1, the shorter the reduced vectors."""


def integer_basis(frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(basis, harmonics), with harmonics @ basis = frequencies and the harmonics small integers.

    `frequencies` is (k), and `harmonics` is (k, len(basis)). The basis is not negative. It has at least one
    entry, which is zero if all the frequencies are.
    """
    resolution = SAME * np.abs(frequencies).max(initial=0.0)
    basis = np.empty(0)
    harmonics = np.zeros((len(frequencies), 0), np.int64)
    for k in np.argsort(np.abs(frequencies), kind="stable"):
        if abs(frequencies[k]) <= resolution:
            continue
        # Each frequency joins the basis, which loses an entry again if an integer relation ties it to the others.
        basis = np.append(basis, frequencies[k])
        harmonics = np.pad(harmonics, ((0, 0), (0, 1)))
        harmonics[k, -1] = 1
        relation = _nearly_orthogonal(basis / resolution)[0]
        if np.abs(relation).max() <= _LONGEST_RELATION and abs(relation @ basis) <= resolution:
            orthogonal = _nearly_orthogonal(_ORTHOGONALITY_WEIGHT * relation)[:-1]
            harmonics = harmonics @ orthogonal.T
        harmonics = harmonics @ _reduction(harmonics.T).T  # keeps the integers small
        basis = _fitted(harmonics, frequencies)
        if len(basis) > _MOST_INDEPENDENT:
            raise SDEError(f"more than {_MOST_INDEPENDENT} of the frequencies are independent of each other")
    if not len(basis):
        return np.zeros(1), np.zeros((len(frequencies), 1), np.int64)
    return np.abs(basis), harmonics * np.where(basis < 0, -1, 1)


def _fitted(harmonics: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """The least-squares basis, refined once so that frequencies which it can give exactly come out so."""
    inverse = np.linalg.pinv(harmonics) * harmonics.any(axis=1)
    basis = inverse @ frequencies
    return basis + inverse @ (frequencies - harmonics @ basis)


def _nearly_orthogonal(vector: np.ndarray) -> np.ndarray:
    """A basis of the integer vectors. The first ones are short, and so are their products with `vector`."""
    return _reduction(np.column_stack([np.eye(len(vector)), vector]))


def _reduction(vectors: np.ndarray) -> np.ndarray:
    """The unimodular matrix that makes the rows of `vectors` short, by Lenstra, Lenstra and Lovász."""
    change = np.eye(len(vectors), dtype=np.int64)
    k = 1
    while k < len(vectors):
        r = np.linalg.qr((change @ vectors).T).R
        # Shorten vector k by whole multiples of the earlier ones.
        for j in reversed(range(k)):
            multiple = round(float(r[j, k] / r[j, j]))
            change[k] -= multiple * change[j]
            r[:, k] -= multiple * r[:, j]
        # Swap it with the one before, if it would be clearly shorter in that place.
        if r[k, k] ** 2 + r[k - 1, k] ** 2 < _LOVASZ * r[k - 1, k - 1] ** 2:
            change[[k - 1, k]] = change[[k, k - 1]]
            k = max(k - 1, 1)
        else:
            k += 1
    return change
