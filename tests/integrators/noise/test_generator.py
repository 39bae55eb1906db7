"""The Gaussian generator: bit by bit against a plain reference, then as a source of statistics."""

import numpy as np
import pytest
from scipy import stats

from integrators import noise
from integrators.compiler.blocks import to_blocks

LANES, STEPS, CHANNELS = 128, 128, 4
EDGES = np.linspace(-5, 5, 201)
LIMIT = 4.5
"""Standard errors. With some 1000 scores taken, a perfect generator exceeds this for 1 seed in 150."""


def xoshiro(state):
    """The next word of xoshiro256++ for each column of `state`, which advances."""

    def rotated(x, bits):
        return x << bits | x >> (64 - bits)

    word, shifted = rotated(state[0] + state[3], 23) + state[0], state[1] << 17
    state[2] ^= state[0]
    state[3] ^= state[1]
    state[1] ^= state[2]
    state[0] ^= state[3]
    state[2] ^= shifted
    state[3] = rotated(state[3], 45)
    return word


def box_muller(state):
    """Four normals for each column, in double precision."""
    first, second, normals = xoshiro(state), xoshiro(state), []
    for shift in (0, 32):
        high, low = first >> shift & 0xFFFFFFFF, second >> shift & 0xFFFFFFFF
        radius = np.sqrt(-2 * np.log((256 * high + (low & 0xFF) + 0.5) / 2**40))
        turn = ((low >> 8 & 0x7FFFFF) + 0.5) / 2**23
        angle = np.pi * (turn - (turn > 0.5))
        normals += [radius * np.cos(angle) * np.where(low >> 31, -1, 1), radius * np.sin(angle)]
    return np.array(normals)


def test_normals_equal_the_reference_on_the_same_bits():
    streams = noise.seed_streams(1, np.arange(4096), [noise.DYNAMICS])
    state = np.moveaxis(streams[:, 0], 0, 1).reshape(4, -1).copy()
    found = noise.normals(streams, 1000)
    exact = np.concatenate([box_muller(state) for _ in range(250)])
    np.testing.assert_array_equal(streams[:, 0], to_blocks(state))
    error, radius = abs(found - exact), np.repeat(np.hypot(exact[::2], exact[1::2]), 2, axis=0)
    print(np.sqrt((error**2).mean()), error[radius > 0.1].max(), error.max())
    # A single holds u to 6e-8, which moves a small radius r = √(−2 ln u) by that over r.
    assert (error < 5e-7 * radius + 7e-8 / radius).all()
    assert np.sqrt((error**2).mean()) < 2e-7


def test_the_extreme_words_give_the_longest_radius_and_the_shortest():
    state = np.array([[0, 2**64 - 1], [0, 0], [0, 0], [0, 1]], np.uint64)  # first words: no bit, every bit
    found = noise.normals(to_blocks(state[None]), 4)
    longest, shortest = np.hypot(found[0, :2], found[1, :2])
    assert longest == pytest.approx(np.sqrt(2 * 41 * np.log(2)), rel=1e-6)
    assert 0 <= shortest < 4e-4


def test_seeds_purposes_and_trajectories_share_no_word():
    indices = np.r_[:1000, 10**10 : 10**10 + 1000]
    words = np.array([noise.seed_streams(seed, indices, range(3)) for seed in (0, 1, 2, 2**63 - 1)])
    assert len(np.unique(words)) == words.size


def scores(draws, spoil=lambda z, other: z):
    """Each statistic's worst distance from its exact value, in standard errors."""
    streams = [noise.seed_streams(seed, np.arange(LANES), [noise.DYNAMICS]) for seed in (7, 8)]
    chunks = -(-draws // (STEPS * CHANNELS * LANES))
    count, sums = chunks * STEPS * CHANNELS * LANES, {}
    for _ in range(chunks):
        z, other = (noise.normals(s, STEPS * CHANNELS).reshape(STEPS, CHANNELS, LANES) for s in streams)
        z = spoil(z, other)
        square = z * z
        cube = square * z
        parts = {
            "moments": np.array([z.sum(), square.sum(), cube.sum(), np.vdot(square, square)]),
            "sixth": np.vdot(cube, cube),
            "bins": np.bincount((z.ravel() * 20 + 101).clip(0, 201).astype(int), minlength=202),
        }
        squares = (square - 1) / np.sqrt(2), (other * other - 1) / np.sqrt(2)
        for kind, (u, v) in {"values": (z, other), "squares": squares}.items():
            lanes, times = u.reshape(-1, 16), u.reshape(-1, 4 * CHANNELS, LANES)
            parts[f"{kind} between lanes"] = lanes.T @ lanes
            parts[f"{kind} between channels and steps"] = (times @ times.mT).sum(axis=0)
            parts[f"{kind} between seeds"] = lanes.T @ v.reshape(-1, 16)
        sums = {name: sums.get(name, 0) + part for name, part in parts.items()}

    moments = np.append(sums.pop("moments"), sums.pop("sixth")) / count
    found = {"moments": abs((moments - [0, 1, 0, 3, 15]) / np.sqrt([1, 2, 15, 96, 10170])).max() * count**0.5}
    bins, expected = sums.pop("bins"), count * np.diff(stats.norm.cdf([-np.inf, *EDGES, np.inf]))
    chi_square = ((bins - expected) ** 2 / expected)[expected > 5]
    found["histogram"] = abs(chi_square.sum() - len(chi_square) + 1) / np.sqrt(2 * len(chi_square))
    for sigmas in (3, 4, 5):
        beyond = abs(np.arange(202) - 100.5) > 20 * sigmas
        found[f"beyond {sigmas}"] = abs((bins - expected)[beyond].sum()) / np.sqrt(expected[beyond].sum())
        print(f"beyond {sigmas}, and expected:", bins[beyond].sum(), expected[beyond].sum())
    for name, products in sums.items():
        pairs = products if name.endswith("seeds") else products[np.triu_indices(16, 1)]
        found[name] = abs(pairs).max() / np.sqrt(count / 16)
    print(f"moments {moments}, chi-square {chi_square.sum():.0f} in {len(chi_square)} bins", found)
    return found


def test_statistics_of_1e8_draws():
    found = scores(10**8)
    assert max(found.values()) < LIMIT, found


def mixed(z, other):
    return (z + 0.03 * other) / np.hypot(1, 0.03)


@pytest.mark.parametrize(
    ("statistic", "spoil"),
    [
        ("moments", lambda z, _: 1.005 * z),
        ("histogram", lambda z, _: z + 0.003 * np.sin(10 * z)),
        ("beyond 4", lambda z, _: z.clip(-3.99, 3.99)),
        ("values between lanes", lambda z, _: mixed(z, np.roll(z, 8, axis=2))),
        ("values between channels and steps", lambda z, _: mixed(z, np.roll(z, 1, axis=0))),
        ("squares between channels and steps", lambda z, _: np.copysign(z[:, [0, 1, 0, 3]], z)),
        ("values between seeds", mixed),
    ],
)
def test_a_spoilt_generator_is_rejected(statistic, spoil):
    assert scores(2 * 10**6, spoil)[statistic] > LIMIT
