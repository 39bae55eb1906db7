"""Every closed form at one working point, ready for JSON."""

import math
from dataclasses import asdict, replace
from typing import Any

from hoomsde.device.system import System
from hoomsde.device.working_point import WorkingPoint
from hoomsde.theory.bistability import bistable_detunings, bistable_drives, printed_bistability_onset
from hoomsde.theory.coupling import cooperativity, critical_photon_number
from hoomsde.theory.phonons import phonon_estimates
from hoomsde.theory.scattering import reflectivity, scattering_matrix, scattering_spectrum
from hoomsde.theory.sidebands import resonance_shifts, sideband_inequivalence
from hoomsde.theory.spring import corrected_spring, doppler_spring, standard_spring


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    # Adding zero turns −0.0 into 0.0.
    return float(value) + 0.0 if math.isfinite(value) else None


def closed_forms(system: System, point: WorkingPoint, locked: bool = False) -> dict[str, Any]:
    """Groups of plain floats, for one system and point. None stands for infinite, undefined or absent.

    Rates are angular, in the system's units. Springs are taken at w = Ω, and scattering at the laser's
    frequency, ω = 0. The paper takes its springs at the detuning that is given: the dark cavity's, or, where that
    is `locked`, the shifted cavity's.
    """
    as_given = system
    if locked:
        as_given = replace(system, detuning=system.detuning + 2 * system.g0 * point.b.real)
    least_alpha, greatest_alpha = bistable_drives(system)
    least_detuning, onset = bistable_detunings(system, point.alpha)
    fixed_nb = point.n_bar * point.b
    groups = {
        "bistability": {
            "alpha_min": least_alpha,
            "alpha_max": greatest_alpha,
            "detuning_min": least_detuning,
            "detuning_max": onset,
            "detuning_max_printed": printed_bistability_onset(system, point.alpha),
        },
        "coherent_phonons": asdict(phonon_estimates(system, point)),
        "sideband_inequivalence": asdict(sideband_inequivalence(system, point)),
        "resonance_shifts": asdict(resonance_shifts(system, point)),
        "spring_standard": asdict(standard_spring(as_given, point)),
        "spring_corrected": asdict(corrected_spring(as_given, point)),
        "spring_printed": asdict(corrected_spring(as_given, point, printed=True)),
        "spring_doppler": {"frequency_shift": doppler_spring(as_given, point)},
        "reflected_power": {
            "semiclassical": abs(reflectivity(system, point)) ** 2,
            "ho3": abs(scattering_matrix(system, point, 0.0, order=1)[0, 0]) ** 2,
            "ho5": abs(scattering_matrix(system, point, 0.0, order=2)[0, 0]) ** 2,
            "ho5_printed": abs(scattering_matrix(system, point, 0.0, order=2, printed=True)[0, 0]) ** 2,
        },
        "scattering_spectrum": {
            "full": scattering_spectrum(system, point, 0.0),
            "reduced": scattering_spectrum(system, point, 0.0, reduced=True),
        },
        "minimal_fixed_point": {"n2": point.n_bar**2, "nb_real": fixed_nb.real, "nb_imag": fixed_nb.imag},
        "cooperativity": asdict(cooperativity(system, point)),
        "instability": {"critical_photon_number": critical_photon_number(system)},
    }
    return _plain(groups)
