"""What to say of a key that is not known.

In physics a subscript changes the meaning, so the nearest spelling is often the wrong quantity: kappa_ex is not kappa.
"""

import difflib
import re
from collections.abc import Collection

_CAVITY = "(c|cav|cavity|o|opt|optical|a|r|res|mw|microwave)"
_MECHANICS = "(m|mech|mechanical|b)"
_FREQUENCY = "(omega|w|f|nu|freq|frequency)"
_WIDTH = "(kappa|k|gamma|linewidth|damping)"
_EXTERNAL = "(e|ex|ext|external|c|coupling|in|out|port|1)"
_INTERNAL = "(i|int|internal|intrinsic|0|loss)"
_THERMAL = "(n|n_?th|n_?thermal|n_?bar|n_?bath)"
_SHARE = "Give the total linewidth as kappa, and the port's share as eta = κ_ex / κ."

_MEANINGS = [
    (f"(kappa|k|q)_?({_EXTERNAL}|{_INTERNAL})(?<!q_c)(?<!qc)|coupling_efficiency|eta_?{_EXTERNAL}", "eta", _SHARE),
    ("q_?c", "q_optical", f"The cavity's loaded Q is q_optical. For a coupling Q: {_SHARE.lower()}"),
    (f"{_WIDTH}_?{_MECHANICS}|mechanical_(linewidth|damping)|gamma", "gamma_m", ""),
    (f"{_WIDTH}_?({_CAVITY}|t|tot|total)|(cavity|optical)_linewidth", "kappa", ""),
    (f"q_?({_CAVITY}|l|loaded|tot|total)|(cavity|optical)_q", "q_optical", ""),
    (f"q_?{_MECHANICS}|mechanical_q", "q_m", ""),
    ("q|q_factor|quality(_factor)?", "q_m", "The mechanical Q is q_m, and the cavity's is q_optical."),
    (f"{_FREQUENCY}_?{_MECHANICS}|mechanical_{_FREQUENCY}", "omega_m", 'Did you mean omega_m? "78 MHz" is ω/2π.'),
    (f"{_FREQUENCY}_?{_CAVITY}|(cavity|optical)_{_FREQUENCY}", "frequency", "The cavity's is frequency or wavelength."),
    (f"{_FREQUENCY}_?{_CAVITY}|(cavity|optical)_{_FREQUENCY}", "wavelength", "Give the cavity's wavelength."),
    (f"{_FREQUENCY}_?(l|laser|d|drive|p|pump)", "detuning", "Give detuning, the laser's frequency less the cavity's."),
    (f"{_FREQUENCY}_?0?", "omega_m", "The mechanical frequency is omega_m. The laser is placed by detuning."),
    (f"{_FREQUENCY}(_.*)?|detuning|delta", "offset", "A tone lies at offset from the laser of system.detuning."),
    (f"{_THERMAL}_?{_CAVITY}(_?th(ermal)?)?", "n_port", "The cavity's baths hold n_port and n_loss thermal photons."),
    (f"(t|temp|temperature)_?{_CAVITY}", "n_port", "The cavity's baths are at temperature_port and temperature_loss."),
    (f"{_THERMAL}_?{_MECHANICS}(_?th(ermal)?)?|[nm]_?th|n_?bath", "n_thermal", ""),
    (f"(t|temp|temperature)(_?({_MECHANICS}|bath))?", "temperature", ""),
    ("m|m_?eff|(effective|modal)_mass", "mass", ""),
    ("g_?(0|om)", "g0", ""),
    ("g", "g0", "Did you mean g0? It is the coupling of one photon; the drive sets g = g0 √n."),
    ("g_?(2|quad|quadratic)", "g2", ""),
    ("delta(_?0)?", "detuning", ""),
    ("lambda(_?.)?", "wavelength", ""),
    ("centre", "center", ""),
    ("amplitude", "alpha", ""),
    ("p(_?in)?", "power", ""),
    ("dt", "step", ""),
    ("dt|increment|sample_(interval|rate|time)", "interval", "The time between a waveform's samples is interval."),
    ("shots", "trajectories", ""),
    ("method", "scheme", ""),
    ("width", "fwhm", ""),
    ("type", "shape", ""),
]
"""Other names of a quantity, a key that the table must have for the advice to hold, and the advice."""


def meaning(name: str, keys: Collection[str]) -> str | None:
    """Advice for a name that the field uses for something that `keys` can say."""
    for pattern, key, advice in _MEANINGS:
        if key in keys and re.fullmatch(pattern, name):
            return advice or f"Did you mean {key}?"
    return None


def spelling(name: str, keys: Collection[str]) -> str:
    """The key that `name` misspells, or else all of them."""
    for key in difflib.get_close_matches(name[:60], keys, n=3, cutoff=0.7):
        if not _differ_in_subscript(name, key):
            return f"Did you mean {key}?"
    return f"Choose from {', '.join(keys)}."


def _differ_in_subscript(name: str, key: str) -> bool:
    if name.replace("_", "") == key.replace("_", ""):
        return False
    ours, theirs = name.split("_"), key.split("_")
    if len(ours) > len(theirs):
        return True
    return any(one != other and min(len(one), len(other)) <= 2 for one, other in zip(ours, theirs, strict=False))
