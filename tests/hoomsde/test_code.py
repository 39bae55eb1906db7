"""The printed step is the one that runs."""

import numpy as np
import sympy as sp

import hoomsde
from hoomsde import SDE, dt
from hoomsde.cli import main
from integrators.equations.problem import Problem
from integrators.stepping.ensemble import Clock
from integrators.stepping.stepper import Stepper
from integrators.tracing.source import compiled_source


def test_the_printed_step_of_ones_own_equations_runs_in_numpy_and_is_eulers():
    x, k, dW = sp.symbols("x k dW", real=True)
    sde = SDE({x: (k * x - sp.sin(x) ** 3) * dt + x * dW / 4}, [dW])
    setup = hoomsde.custom(sde, {k: -2}, {x: 1}, run={"duration": 1, "scheme": "euler", "step": 1e-4})
    printed = {}
    exec(hoomsde.code(setup), printed)

    constants = {}
    printed["set_constants"]({"step": 0.01, "re of k": -2.0, "threshold": 1e8, "span": 1.0}, constants)
    start, normals = np.array([0.3, -1.2]), np.array([[0.7, -0.4]])
    state = {0: start, 1: 0.0, 2: 1.0, 3: 0.0}
    printed["kick"](state, constants, None, None, normals)
    euler = start + (-2 * start - np.sin(start) ** 3) * 0.01 + start * normals[0] * 0.1 / 4
    np.testing.assert_allclose(state[0], euler, rtol=1e-15)


def test_the_command_prints_a_devices_step_in_its_own_names(tmp_path, capsys):
    (tmp_path / "run.toml").write_text(hoomsde.setup("warm", run={"duration": 100}).to_toml())
    assert main(["code", str(tmp_path / "run.toml"), "--set", "run.scheme=exp-milstein"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("# The scheme exp-milstein")
    assert "im_b = state[3]" in printed
    compile(printed, "step.py", "exec")


def test_no_name_of_the_users_reaches_the_source_that_is_run():
    x, rate = sp.Symbol("x'); raise SystemExit('", real=True), sp.Symbol("raise\nSystemExit", real=True)
    kernel = Stepper(Problem(SDE({x: -rate * x**3 * dt}), {rate: 1}), "euler", Clock(0.1)).kernel
    assert "SystemExit" not in compiled_source(kernel, alone=False)
