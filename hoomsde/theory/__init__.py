"""What can be said without a run: working points, exact spectra, and the paper's closed forms."""

from hoomsde.device.system import System
from hoomsde.device.working_point import coherent_phonons, roots, working_point
from hoomsde.theory.bistability import bistable_detunings, bistable_drives, printed_bistability_onset
from hoomsde.theory.checked_spectrum import spectrum
from hoomsde.theory.convolution import convolution_spectrum
from hoomsde.theory.coupling import cooperativity, critical_photon_number
from hoomsde.theory.covariance import covariance_history
from hoomsde.theory.limit_cycle import limit_cycles, power_balance
from hoomsde.theory.minimal import minimal_path, minimal_solution
from hoomsde.theory.phonons import phonon_estimates
from hoomsde.theory.reporting import report
from hoomsde.theory.scattering import additive_scattering_matrix, reflectivity, scattering_matrix, scattering_spectrum
from hoomsde.theory.sidebands import resonance_shifts, sideband_inequivalence
from hoomsde.theory.spectra import point_of
from hoomsde.theory.spring import corrected_spring, doppler_spring, standard_spring
from hoomsde.theory.stability import STABILITY_CLASSES, growth_rate, instability_onset, stability_class

__all__ = [
    "STABILITY_CLASSES",
    "System",
    "additive_scattering_matrix",
    "bistable_detunings",
    "bistable_drives",
    "coherent_phonons",
    "convolution_spectrum",
    "cooperativity",
    "corrected_spring",
    "covariance_history",
    "critical_photon_number",
    "doppler_spring",
    "growth_rate",
    "instability_onset",
    "limit_cycles",
    "minimal_path",
    "minimal_solution",
    "phonon_estimates",
    "point_of",
    "power_balance",
    "printed_bistability_onset",
    "reflectivity",
    "report",
    "resonance_shifts",
    "roots",
    "scattering_matrix",
    "scattering_spectrum",
    "sideband_inequivalence",
    "spectrum",
    "stability_class",
    "standard_spring",
    "working_point",
]
