import pytest

from experiments.random_equations import draws
from experiments.random_equations.draws import RIGHT, SILENTLY_WRONG, draw, verdict_on

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [0, 5, 7, 9, 14])
def test_default_runs_of_random_equations_are_right(seed):
    assert verdict_on(draw(seed)) == (RIGHT, "")


@pytest.mark.parametrize("seed", [0, 9])
def test_equations_that_are_a_little_different_are_called_wrong(monkeypatch, seed):
    reference = draws._reference
    monkeypatch.setattr(draws, "_reference", lambda *given: (reference(*given)[0], 1.3 * reference(*given)[1]))
    assert verdict_on(draw(seed))[0] == SILENTLY_WRONG
