"""Each model is written once, in SymPy. Kernels, Milstein's terms and the matrix M all come from there."""

from hoomsde.models.model import Model, build_model, coefficients, drift_matrix

__all__ = ["Model", "build_model", "coefficients", "drift_matrix"]
