"""What is found in equations, and what is refused."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import integrators
from integrators import SDE, SDEError, dt, integrate

x, y, q, k, c, dV, dW = sp.symbols("x y q k c dV dW", real=True)
z, dZ = sp.symbols("z dZ")


@pytest.mark.parametrize(
    ("equations", "pairs"),
    [
        ({x: dV + 2 * dW, y: k * dW}, ()),
        ({x: x * dV, y: sp.sin(y) * dW}, ()),
        ({x: sp.sin(k * x + 1) * (dV + c * dW)}, ()),
        ({z: sp.I * z * (dV + abs(z) ** 2 * dW)}, ()),
        ({x: -k * y * dV, y: k * x * dV, q: (x**2 + y**2) ** sp.Rational(1, 3) * dW}, ()),
        ({z: z**2 * dZ}, ()),
        ({x: dV, y: x * dW}, ((0, 1),)),
        ({x: dV, y: 1e-30 * x * dW}, ((0, 1),)),
        ({x: dV, y: sp.tanh(x - 50) * dW}, ((0, 1),)),
        ({x: dV, y: (abs(x - 2) + x - 2) * dW}, ((0, 1),)),
        ({x: dV, y: (sp.Max(x, 50) - 50) * dW}, ((0, 1),)),
        ({x: dV, y: sp.Piecewise((x * dW, (x > 50) & (x < 51)), (0, True))}, ((0, 1),)),
        ({z: z.conjugate() * dZ}, ((2, 3),)),
    ],
)
def test_noises_that_do_not_commute_are_found(equations, pairs):
    assert SDE(equations, [dV, dW, dZ]).noncommuting == pairs


def test_a_noise_that_is_undefined_near_zero_is_not_taken_to_commute():
    assert SDE({x: dV, y: sp.sqrt(x - 2) * dW}, [dV, dW]).noncommuting == ((0, 1),)


@pytest.mark.parametrize(
    ("state", "side", "at", "drift"),
    [
        (x, x * dW, 3, 1.5),
        (x, sp.exp(-((x - 50) ** 2)) * dW, 51, -np.exp(-2)),
        (x, (abs(x - 2) + x - 2) * dW, 3, 2),
        (x, sp.Max(x - 2, 0) * dW, 3, 0.5),
        (x, sp.sqrt(sp.Max(x, 0)) * dW, 3, 0.25),
        (x, sp.sqrt(sp.Max(x, 0)) * dW, -3, 0),
        (z, z * dZ, 1 + 2j, 0),
        (z, z.conjugate() * dZ, 1 + 2j, 0.5 + 1j),
        (z, sp.I * z * dW, 1 + 2j, -0.5 - 1j),
    ],
)
def test_stratonovich_input_gains_the_ito_drift(state, side, at, drift):
    sde = SDE({state: side}, [dW, dZ], calculus="stratonovich")
    found = sde.numeric.drift(sde.layout.pack({state.name: at}), {})
    assert sde.layout.take(found, state.name) == pytest.approx(drift)


def test_noises_may_come_from_any_iterable_and_a_side_may_be_zero():
    sde = SDE({x: x * dt + dW, y: 0.0}, iter([dW]))
    assert (sde.drift[0], sde.diffusion[0]) == (x, dW)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"equations": {x: -x + dW}}, "each term must hold dt or one noise"),
        ({"equations": {x: dt * dW}}, "each term must hold dt or one noise"),
        ({"equations": {x: sp.sqrt(dt)}}, "to the first power"),
        ({"equations": {x: dt + dV}}, r"The noises are \[dW\]"),
        ({"equations": {x: sp.Function("f")(x) * dt}}, r"f\(x\), which cannot be compiled"),
        ({"equations": {x: sp.erf(x) * dt}}, r"erf\(x\), which cannot be compiled"),
        ({"equations": {x: sp.Piecewise((1, x > 0), (0, x < -1)) * dt}}, r"end it with a case \(value, True\)"),
        ({"equations": {z: sp.Max(z, 0) * dt}}, "need real arguments, but dz tests"),
        ({"equations": {z: sp.sign(z) * dt}}, "need real arguments, but dz tests"),
        ({"equations": {x: sp.Piecewise((sp.I, x > 50), (0, True)) * dt}}, "x is real but dx is complex"),
        ({"equations": {x: sp.Max(dW, 0)}}, "to the first power"),
        ({"equations": {x: dt}, "carriers": {x: 1}}, "only a complex state or integral"),
        ({"equations": {z: dt}, "carriers": {z: sp.I}}, "the carrier of z is complex"),
        ({"equations": {z: dt, x: dt}, "carriers": {z: x}}, "only constant coefficients"),
        ({"equations": {x: dt}, "readings": {y: x}}, "only a state can"),
        ({"equations": {x: dt}, "readings": {x: dW}}, "only states and coefficients"),
        ({"equations": {x: dt}, "readings": {x: z}}, "its reading is complex"),
        ({"equations": {x: sp.I * x * dt}}, "x is real but dx is complex"),
        ({"equations": {x: z * dt}}, r"real=True those of \[z\]"),
        ({"equations": {x: sp.Symbol("x") * dt}}, "two symbols are named x"),
        ({"equations": {x: sp.Symbol("dt")}}, "take dt from"),
        ({"equations": {dW: dt}}, "two symbols are named dW"),
        ({"equations": {x: "-x*dt"}}, "must be a SymPy expression"),
        ({"equations": {"x": dt}}, "must be SymPy symbols, not 'x'"),
        ({"equations": {x: dt}, "noises": ["dW"]}, "must be SymPy symbols, not 'dW'"),
        ({"equations": {x: dW}, "noises": dW}, "must be a list"),
        ({"equations": [x]}, "must be dictionaries"),
        ({"equations": {}}, "at least one equation"),
        ({"equations": {x: q * dt}, "integrals": {q: x * dt}}, "make q a state"),
        ({"equations": {x: dt}, "calculus": "Ito"}, "calculus must be"),
    ],
)
def test_bad_equations_are_refused(arguments, message):
    with pytest.raises(SDEError, match=message):
        SDE(**{"noises": [dW]} | arguments)


size = sp.Symbol("size", positive=True)
USUAL = {
    "sde": SDE({x: -x / k * dt + size * dV, y: sp.sqrt(x) * dt + x * dW}, [dV, dW]),
    "values": {k: 1, size: 1},
    "initial": {x: 1, y: 0},
    "step": 0.1,
    "steps": 2,
    "scheme": "milstein",
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": {k: 1}}, "no value is given for size"),
        ({"values": {k: "1", size: 1}}, "k must be a finite number"),
        ({"values": {k: np.nan, size: 1}}, "k must be a finite number"),
        ({"values": {k: 1j, size: 1}}, "k is declared real"),
        ({"values": {k: 1, size: -1}}, "size is declared not negative"),
        ({"values": {k: 0, size: 1}}, "division by zero"),
        ({"values": {k: [1, 2], size: 1}}, "a coefficient has 2 values"),
        ({"values": {k: [1, 2], size: [1, 2, 3]}}, "must share one length"),
        ({"values": {k: [], size: 1}}, "must share one length"),
        ({"values": {k: lambda t: np.ones(7), size: 1}}, "function for k must give one number"),
        ({"values": {k: lambda t: np.where(t > 0, np.inf, 1), size: 1}}, "k is not finite at t = 0.1"),
        ({"values": {k: lambda t: 1 + 1j * t, size: 1}}, "gives complex values"),
        ({"initial": {x: 1}}, "initial must give each of"),
        ({"initial": {x: 1j, y: 0}}, "x is declared real"),
        ({"initial": {x: np.inf, y: 0}}, "x must be a finite number"),
        ({"initial": {x: [1, 2], y: 0}}, "an initial state has 2 values"),
        ({"about": {x: -1}, "scheme": "auto"}, "not finite where it is linearised"),
        ({"values": {k: 0, size: 1}, "scheme": "auto"}, "division by zero"),
        ({"values": {k: y, size: 1}}, "k must be a finite number"),
        ({"start": np.nan}, "start must be a finite time"),
        ({"start": "1"}, "start must be a finite time"),
        ({"about": {q: 0}}, "about gives q"),
        ({"scheme": "heun"}, "scheme must be auto, euler"),
        ({"step": 0}, "step must be a positive number"),
        ({"step": np.inf}, "step must be a positive number"),
        ({"steps": 2.0}, "steps must be an integer"),
        ({"seed": -1}, "seed must be an integer"),
        ({"sample_every": 3}, "multiple of sample_every"),
        ({"increments": np.zeros((2, 1, 4))}, r"of shape \(2, 2, trajectories\)"),
        ({"increments": np.zeros((2, 2, 4), complex)}, "increments must be real"),
        ({"increments": np.zeros((2, 2, 4))}, "needs their Lévy areas"),
        ({"areas": np.zeros((2, 1, 1))}, "give its increments too"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(SDEError, match=message):
        integrate(**USUAL | change)


def test_the_package_imports_nothing_from_hoomsde():
    imported = set()
    for path in Path(integrators.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {getattr(node, "module", alias.name).split(".")[0] for alias in node.names}
    assert "sympy" in imported
    assert "hoomsde" not in imported


def test_no_imports_run_in_a_circle():
    root, imports = Path(integrators.__file__).parents[1], {}
    for path in (root / "integrators").rglob("*.py"):
        found = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)]
        module = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        imports[module] = {f"{n.module}.{alias.name}" for n in found for alias in n.names}
    graph = {m: {n if n in imports else n.rpartition(".")[0] for n in names} for m, names in imports.items()}
    assert "integrators.equations.numeric" in graph["integrators.equations.sde"]
    TopologicalSorter(graph).prepare()
