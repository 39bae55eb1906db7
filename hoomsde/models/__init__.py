"""Equations that can be run, and the transforms that make one model from another."""

from collections.abc import Sequence
from importlib import import_module

from hoomsde.errors import InputError
from hoomsde.models.faint_port import rounding_doubts
from hoomsde.models.from_setups import scanned_devices
from hoomsde.models.model import Model
from hoomsde.models.paper.build import paper_model
from hoomsde.models.positive_p import in_positive_p
from hoomsde.models.quantities import known_quantities
from hoomsde.models.twin import with_twin
from hoomsde.runfile import Setup
from hoomsde.runfile.model_table import GENERAL_MODELS
from hoomsde.runfile.settings import OutputSettings

__all__ = ["Model", "build_model"]


def build_model(setups: Sequence[Setup]) -> Model:
    """The model that the setups name, with all their points. They may differ in their numbers, but in nothing else."""
    first = setups[0]
    _check_representation(first)
    for setup in setups:
        setup.check_stored_functions()
    model = _named(setups)
    if doubts := rounding_doubts(setups, model):
        model = model.doubting(*doubts)
    if first.model.representation and model.noisy:
        _refuse_what_positive_p_cannot_give(model, first.output)
        return in_positive_p(model, scanned_devices(setups), first.run.duration, bool(first.output.modes))
    if first.twin is None:
        return model
    return with_twin(model, _named([setup.as_twin() for setup in setups]))


def _named(setups: Sequence[Setup]) -> Model:
    name = setups[0].model.name
    if name not in GENERAL_MODELS:
        return paper_model(setups)
    return import_module(f"hoomsde.models.by_name.{name.replace('-', '_')}").build(setups)


def _check_representation(setup: Setup) -> None:
    if not any(settings and settings.representation for settings in (setup.model, setup.twin)):
        return
    if setup.twin or setup.equations:
        other = "a twin, whose noises would not be the run's" if setup.twin else "equations that have no Hamiltonian"
        raise InputError(f'representation = "positive-p" does not go with {other}. Remove one of the two.')


def _refuse_what_positive_p_cannot_give(model: Model, output: OutputSettings) -> None:
    remedy = 'Remove it, or use model.representation = "wigner".'
    for key in ("keep", "snapshots"):
        if getattr(output, key):
            raise InputError(
                f"output.{key} stores single trajectories. In positive-P only their means over many have a meaning. "
                + remedy
            )
    known = known_quantities(model.variables, model.mirrors, output.source, output.homodyne)
    for name in output.spectra or ():
        if name in known and known[name].source in model.modes:
            raise InputError(
                f'output.spectra has "{name}", but positive-P gives the spectra of output fields alone: a mode\'s '
                f"would need its commutator at unequal times. {remedy}"
            )
