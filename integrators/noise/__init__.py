"""The noise: a stream of normals for each trajectory, and the Brownian increments and Lévy areas made of them."""

from integrators.noise.levy_areas import coarsen, increments_with_areas, normals_per_step
from integrators.noise.streams import DYNAMICS, INITIAL, READOUT, increments, normals, seed_streams

__all__ = [
    "DYNAMICS",
    "INITIAL",
    "READOUT",
    "coarsen",
    "increments",
    "increments_with_areas",
    "normals",
    "normals_per_step",
    "seed_streams",
]
