"""Signals, written into an SDE. An input p becomes p + u.

A filter (b₀ sⁿ⁻¹ + … + bₙ₋₁) / (sⁿ + a₀ sⁿ⁻¹ + … + aₙ₋₁) is n further states, of which the first is u:

    dxₖ = (xₖ₊₁ − aₖ x₀) dt + bₖ · source · dt

White noise has no value at an instant. It enters as (∂f/∂p) √density ∘ dW, which needs a drift f that is linear in p.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import sympy as sp

from hoomsde.errors import InputError
from hoomsde.models.mean_field import mean_field, mean_symbols, rebuilt
from hoomsde.models.signals import Form, Signal
from integrators import SDE, dt
from integrators.equations.calculus import derivative

Sides = dict[sp.Symbol, sp.Expr]
Outputs = dict[str, sp.Expr]


def readable_outputs(sde: SDE, signals: Sequence[Signal], vacuum: Mapping[str, float]) -> Outputs:
    """Each real state and filtered signal; and of each complex state z, its quadratures x_z and p_z and quanta n_z."""
    return _outputs(sde, [signal.form for signal in signals], vacuum)


def wired_mean_field(bare: SDE, signals: Sequence[Signal]) -> SDE:
    """The operating point's equations: their drift is the noise-free one, and their noise that of linear theory."""
    return _wired_mean_field(bare, tuple(signal.form for signal in signals))


def wired(bare: SDE, bare_mean_field: SDE, signals: Sequence[Signal], vacuum: Mapping[str, float]) -> SDE:
    """The equations that are stepped. The noise-free motion is carried alongside, as far as a signal reads it."""
    return _wired(bare, bare_mean_field, tuple(signal.form for signal in signals), tuple(vacuum.items()))


@lru_cache(maxsize=32)
def _wired_mean_field(bare: SDE, forms: tuple[Form, ...]) -> SDE:
    if not forms:
        return bare
    outputs = _outputs(bare, forms, {})
    sides = _with_filtered_signals(bare, forms, outputs, outputs)
    for form in filter(_is_white, forms):
        for variable, amplitude in _white_amplitudes(sides, form, forms).items():
            sides[variable] += amplitude * _noise(form)
    return rebuilt(bare, sides, noises=_noises(bare, forms))


@lru_cache(maxsize=32)
def _wired(bare: SDE, bare_mean_field: SDE, forms: tuple[Form, ...], vacuum: tuple[tuple[str, float], ...]) -> SDE:
    if not forms:
        return bare
    noises = _noises(bare, forms)
    noise_free = _wired_mean_field(bare_mean_field, forms)
    # Without noise, the motion is its own mean.
    means = mean_symbols(noise_free) if noises else {}
    of_mean_field = {name: y.xreplace(means) for name, y in _outputs(bare_mean_field, forms, {}).items()}
    sides = _with_filtered_signals(bare, forms, _outputs(bare, forms, dict(vacuum)), of_mean_field)

    for form in filter(_is_white, forms):
        amplitudes = _white_amplitudes(sides, form, forms)
        for variable, amplitude in amplitudes.items():
            ito_correction = derivative(amplitude, amplitudes) / 2
            sides[variable] += amplitude * _noise(form) + ito_correction * dt
    return rebuilt(bare, sides | _needed(mean_field(noise_free), sides), noises=noises)


def _number(form: Form, key: str) -> sp.Symbol:
    if key == "density":
        return sp.Symbol(f"{form.name}.{key}", nonnegative=True)
    return sp.Symbol(f"{form.name}.{key}", real=True)


def _filter_states(form: Form) -> list[sp.Symbol]:
    names = [form.name, *(f"state {k} of {form.name}" for k in range(1, form.order))]
    return [sp.Symbol(name, real=True) for name in names[: form.order]]


def _noise(form: Form) -> sp.Symbol:
    return sp.Symbol(f"dW {form.name}", real=True)


def _noises(bare: SDE, forms: Sequence[Form]) -> list[sp.Symbol]:
    return [*bare.noises, *(_noise(form) for form in forms if not form.reads)]


def _is_white(form: Form) -> bool:
    return form.order == 0


def _outputs(sde: SDE, forms: Sequence[Form], vacuum: Mapping[str, float]) -> Outputs:
    outputs = {}
    for z in sde.states:
        if not z.is_real:
            outputs[f"x_{z.name}"] = sp.sqrt(2) * sp.re(z, evaluate=False)
            outputs[f"p_{z.name}"] = sp.sqrt(2) * sp.im(z, evaluate=False)
            outputs[f"n_{z.name}"] = sp.Abs(z, evaluate=False) ** 2 - sp.Rational(vacuum.get(z.name, 0))
    outputs |= {x.name: x for x in sde.states if x.is_real}
    return outputs | {form.name: _filter_states(form)[0] for form in forms if form.order}


def _with_filtered_signals(bare: SDE, forms: Sequence[Form], outputs: Outputs, of_mean_field: Outputs) -> Sides:
    """The sides of `bare` with each such signal added to its inputs, and then those of the filters."""
    filtered = [form for form in forms if form.order]
    shifted = {}
    for number in bare.coefficients:
        added = [_filter_states(form)[0] for form in filtered if number.name in form.to]
        if added:
            shifted[number] = sp.Add(number, *added)
    sides = {variable: side.xreplace(shifted) for variable, side in bare.sides.items()}

    for form in filtered:
        source = _source(form, of_mean_field if form.of_mean_field else outputs)
        states = _filter_states(form)
        for k, (state, following) in enumerate(zip(states, [*states[1:], 0], strict=True)):
            own_motion = following - _number(form, f"denominator {k}") * states[0]
            sides[state] = own_motion * dt + _number(form, f"numerator {k}") * source
    return sides


def _source(form: Form, outputs: Outputs) -> sp.Expr:
    """What enters the filter, times dt."""
    if not form.reads:
        return sp.sqrt(_number(form, "density")) * _noise(form)
    reading = sp.Add(*(outputs[name] for name in form.reads))
    return _number(form, "gain") * (reading - _number(form, "setpoint")) * dt


def _white_amplitudes(sides: Sides, form: Form, forms: Sequence[Form]) -> Sides:
    """(∂f/∂p) √density for each variable that the noise enters, summed over its inputs p."""
    all_white_inputs = {name for other in forms if _is_white(other) for name in other.to}
    amplitudes = {}
    for variable, side in sides.items():
        inputs = {symbol: sp.S.One for symbol in side.free_symbols if symbol.name in form.to}
        if not inputs:
            continue
        slope = derivative(side, inputs)
        amplitude = slope.xreplace({dt: sp.S.One})
        in_noise = not side.xreplace({dt: sp.S.Zero}).free_symbols.isdisjoint(inputs)
        if in_noise or slope == 0 or any(symbol.name in all_white_inputs for symbol in slope.free_symbols):
            raise InputError(
                f"The white noise {form.name} needs equations whose drift is linear in {' and '.join(form.to)}, and "
                f"whose noise does not depend on that. That of {variable} is not so. Give the signal a filter."
            )
        amplitudes[variable] = amplitude * sp.sqrt(_number(form, "density"))
    return amplitudes


def _needed(mean_sides: Sides, sides: Sides) -> Sides:
    """Those of the `mean_sides` on which `sides` depend, directly or not."""
    needed: set[sp.Symbol] = set()
    waiting = list(sides.values())
    while waiting:
        new = waiting.pop().free_symbols.intersection(mean_sides) - needed
        needed |= new
        waiting += [mean_sides[mean] for mean in new]
    return {mean: side for mean, side in mean_sides.items() if mean in needed}
