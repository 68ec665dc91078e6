"""Set-point profiles, and their projection and smoothing."""

from tank_control.references.base import Profile
from tank_control.registry import Registry

_TYPES = {
    "constant": "constant:Constant",
    "steps": "steps:Steps",
    "ramp": "ramp:Ramp",
    "sine": "sine:Sine",
    "chirp": "chirp:Chirp",
    "prbs": "prbs:Prbs",
    "table": "table:Table",
}
REFERENCES = Registry(Profile, __name__, _TYPES)  # type: ignore[type-abstract]
