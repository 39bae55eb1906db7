"""Built-in devices, in the words of a run file. A to E are the inputs of the paper's Table S1."""

from hoomsde.runfile.schema import Tables


def _gigahertz_device(q_optical: float, q_m: float, g0: str) -> Tables:
    return {"omega_m": "1 GHz", "q_m": q_m, "q_optical": q_optical, "g0": g0, "wavelength": "1 um"}


PRESETS: dict[str, Tables] = {
    "warm": {
        "system": {
            "omega_m": 1.0,
            "gamma_m": 0.05,
            "kappa": 0.2,
            "g0": 0.02,
            "detuning": -1.0,
            "eta": 0.7,
            "n_thermal": 200.0,
        },
        "drive": {"alpha": 3.0},
    },
    "toroid": {
        "system": {
            "omega_m": "78 MHz",
            "gamma_m": "407 kHz",
            "kappa": "3.54 MHz",
            "g0": "3.4 kHz",
            "detuning": "-78 MHz",
            "eta": 0.5,
            "temperature": "65 mK",
            "wavelength": "775 nm",
        },
        "drive": {"power": "1.4 mW"},
    },
    "A": {
        "system": _gigahertz_device(1e4, 1e3, "160 kHz") | {"temperature": "1 K"},
        "drive": {"power": "2 uW"},
    },
    "B": {
        "system": _gigahertz_device(1e6, 1e4, "16 kHz") | {"temperature": "1 K"},
        "drive": {"power": "2 uW"},
    },
    "C": {
        "system": _gigahertz_device(1e6, 1e4, "16 kHz") | {"temperature": "1 K"},
        "drive": {"power": "20 nW"},
    },
    "D": {
        "system": {
            "omega_m": "5.3 GHz",
            "q_m": 3.8e5,
            "q_optical": 2.3e5,
            "g0": "869 kHz",
            "wavelength": "1.55 um",
            "temperature": "35 mK",
        },
        "drive": {"power": "450 nW"},
    },
    # The table gives E neither a power nor a temperature, so it is dark and at zero temperature.
    "E": {"system": _gigahertz_device(1e6, 1e4, "400 kHz")},
}
