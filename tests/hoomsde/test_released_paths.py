"""A seed gives the noise that it gave in the release cf3b926, so paths agree with that release's."""

import pytest

import hoomsde

# The model, the scheme and the trajectories; then the last values of b and a_out in the last of them.
RELEASED = [
    (
        "nonlinear",
        "exp-midpoint",
        11,
        (35.35569047597356 - 5.172610989813299j),
        (7.458340857257417 + 1.6804226849498798j),
    ),
    (
        "nonlinear",
        "exp-midpoint",
        1,
        (-22.50126175967523 + 10.394110232675914j),
        (8.300584817704653 + 1.1524044572702117j),
    ),
    ("ho5", "euler", 11, (35.59350326190355 - 5.34421665672636j), (9.766048224373224 + 3.1620656276172885j)),
    ("linear", "exact", 11, (35.298848467710556 - 2.4325801746937286j), (6.216203596794969 + 1.9623994135774045j)),
]


@pytest.mark.filterwarnings("ignore::hoomsde.HoomsdeWarning")
@pytest.mark.parametrize(("model", "scheme", "trajectories", "b", "a_out"), RELEASED)
def test_paths_are_those_of_the_release(model, scheme, trajectories, b, a_out):
    clock = {"step": 0.01, "duration": 2, "sample_interval": 0.5, "settle": 0}
    run = clock | {"scheme": scheme, "seed": 7, "trajectories": trajectories}
    paths = hoomsde.run(hoomsde.setup("warm", model={"name": model}, run=run, output={"spectra": []})).trajectories
    # A processor that cannot fuse a product with a sum rounds the single-precision normals otherwise.
    assert paths["b"][-1, -1] == pytest.approx(b, rel=1e-6)
    assert paths["a_out"][-1, -1] == pytest.approx(a_out, rel=1e-6)
