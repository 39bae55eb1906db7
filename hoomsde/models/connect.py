"""Model → Model: adds signals to a model's inputs. The closed system is again a plain SDE."""

from collections.abc import Sequence
from dataclasses import replace

from hoomsde.errors import InputError
from hoomsde.models.mean_field import with_means
from hoomsde.models.model import Hints, Model, Ports
from hoomsde.models.signals import Signal
from hoomsde.models.wiring import readable_outputs, wired, wired_mean_field
from hoomsde.runfile.messages import suggest
from integrators import SDE
from integrators.equations.problem import Problem
from integrators.schemes import DEFAULT


def connect(model: Model, *signals: Signal) -> Model:
    """The model with these signals, beside any that it has.

    Its operating point and its start are those of the closed system. A model that was linearised, or paired with a
    twin, stays so.
    """
    if not signals:
        return model
    if model.derivation:
        return model.derivation.after(lambda source: connect(source, *signals))
    if model.ports is None:
        raise InputError(f'The model "{model.name}" has no inputs for the signal {signals[0].name}. Use "nonlinear".')
    ports = model.ports._replace(signals=(*model.ports.signals, *signals))
    _check_names(ports, model.variables, signals)

    old_point = model.operating_point.problem
    values = old_point.values | model.problem.values | model.problem.signals
    for signal in signals:
        values |= signal.numbers
    point = ports.find_operating_point(wired_mean_field(ports.bare_mean_field, ports.signals), values)
    sde = wired(ports.bare, ports.bare_mean_field, ports.signals, model.vacuum)
    about = model.problem.values | with_means(point.rest, point.rest)
    return replace(
        model,
        problem=Problem(sde, values, about, model.problem.linearised),
        operating_point=point,
        variables=_with_variables(model, signals),
        ports=ports,
        hints=_hints(model, sde),
    )


def _check_names(ports: Ports, variables: Sequence[str], signals: Sequence[Signal]) -> None:
    outputs = readable_outputs(ports.bare_mean_field, ports.signals, {})
    taken = [*variables, *(signal.name for signal in ports.signals[: -len(signals)])]
    for signal in signals:
        if signal.name in taken:
            raise InputError(f"The model has a variable or signal named {signal.name} already. Rename the signal.")
        taken.append(signal.name)
        for name in signal.to:
            if name not in ports.inputs:
                remedy = suggest(name, ports.inputs)
                raise InputError(f"The signal {signal.name} enters {name}, which is no input. {remedy}")
        for name in signal.form.reads:
            if name not in outputs:
                raise InputError(f"The signal {signal.name} reads {name}, which is no output. {suggest(name, outputs)}")


def _with_variables(model: Model, signals: Sequence[Signal]) -> tuple[str, ...]:
    """Filtered signals are stored too, after the states and before the integrals."""
    integrals = [y.name for y in model.problem.sde.integrals if y.name in model.variables]
    states = [name for name in model.variables if name not in integrals]
    return *states, *(signal.name for signal in signals if signal.filter), *integrals


def _hints(model: Model, sde: SDE) -> Hints:
    """A signal goes on in the dark. And its noise need not commute with the others, but Lévy areas would change no
    mean or spectrum."""
    hints = model.hints._replace(dark=None)
    if hints.scheme == DEFAULT and len(sde.noises) > len(model.noises):
        return hints._replace(scheme="exp-midpoint-weak")
    return hints
