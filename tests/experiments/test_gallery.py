"""Each case of the gallery, made smaller, gives the number that the manual expects."""

from pathlib import Path

import numpy as np
import pytest

import hoomsde
from experiments import gallery

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::hoomsde.HoomsdeWarning", "ignore:Lines of width")]
PHONONS = "occupations", "b", "about_mean"


def small(name, trajectories=256):
    report, figure = gallery.show(name, {"run.trajectories": trajectories})
    assert figure.axes
    return report


@pytest.mark.parametrize(
    ("name", "trajectories", "expected"),
    [
        ("drum-cooling", 256, {PHONONS: 0.393}),
        ("crystal-cooling", 128, {PHONONS: 0.306}),
        ("membrane-cooling", 64, {PHONONS: 5.06}),
        ("two-tone-squeezing", 512, {PHONONS: 0.674, ("squeezing", "b", "variance"): 0.1166}),
        ("modulated-drive", 1024, {PHONONS: 0.2387, ("squeezing", "b", "variance"): 0.2688}),
        (
            "pulsed-entanglement",
            10000,
            {
                ("modes", "write", "about_mean"): 2.321,
                ("modes", "read", "about_mean"): 2.455,
                ("entanglement", "write/read", "negativity"): 1.080,
            },
        ),
    ],
)
def test_what_the_run_prints(name, trajectories, expected):
    printed = small(name, trajectories).as_dict()
    for (group, mode, key), value in expected.items():
        found = printed[group][mode]
        assert abs(found[key] - value) < 4 * found[f"{key}_stderr"] < 0.3 * value


def test_two_drums_are_entangled_as_the_covariance_equations_say():
    printed = small("entangled-drums")
    found, covariance = printed.as_dict()["entanglement"]["b1/b2"], hoomsde.compare(printed.result)["covariance"]
    assert covariance.verdict == "agrees"
    flipped = np.diag([1, 1, 1, -1]) @ covariance.predicted[-2000:, 2:, 2:] @ np.diag([1, 1, 1, -1])
    least = abs(np.linalg.eigvals(np.kron(np.eye(2), [[0, 1], [-1, 0]]) @ flipped)).min(axis=1)
    assert abs(found["negativity"] + np.log(2 * least).mean()) < 2 * found["negativity_stderr"] < 0.2


def test_pairs_break_the_classical_bound():
    found = small("photon-phonon-pairs", 150_000)
    (pair,) = found.pairs
    assert [mode.linear_photons for mode in found.modes.values()] == pytest.approx([6.85e-3, 3.32e-4], rel=2e-3)
    assert pair.linear_g2 == pytest.approx(26.6, rel=2e-3)
    assert abs(pair.g2 - 26.6) < 4 * pair.g2_stderr < pair.g2 - 2
    assert pair.nonclassical


def test_slow_lasing():
    found = small("slow-lasing")
    assert abs(found.rate - 204.9) < 4 * found.rate_stderr < 0.02 * found.rate
    assert found.saturation == pytest.approx(53011, rel=1e-3)
    assert found.motion == "limit cycle"


def test_transparency_reflects_as_its_cooperativity_says():
    found, _ = gallery.show("induced-transparency")
    assert abs(found.reflection[900:1100]).max() == pytest.approx(4 / 5, abs=0.01)


def test_the_manual_shows_every_case():
    docs = Path(__file__).parents[2] / "docs"
    page = (docs / "gallery.md").read_text("utf-8")
    assert [name for name in gallery.gallery() if f"gallery/{name}.png" not in page or f"{name}.toml" not in page] == []


def test_the_scatter_of_a_vacuum_is_not_printed_as_squeezing():
    assert list(small("two-tone-squeezing", 2048).as_dict()["squeezing"]) == ["b"]
