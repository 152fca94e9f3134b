"""Minimise a convex function, smooth or not, over a simple convex set."""

from importlib import import_module as _import_module
from importlib import metadata as _metadata
from pkgutil import extend_path as _extend_path
from types import ModuleType as _ModuleType

__path__ = _extend_path(__path__, __name__)  # see osga._core

# The command's guard against Ctrl-C must come before the slow imports.
from osga import _cli, baselines, fast, imaging, problems  # noqa: F401
from osga._interop.scipy import scipy_method
from osga._interop.subgradient import check_subgradient
from osga._model.domains import (
    Affine,
    Box,
    Domain,
    Epigraph,
    ExponentialCone,
    GroupBall,
    Halfspace,
    Hyperplane,
    Intersection,
    L1Ball,
    L2Ball,
    LinfBall,
    NonNegative,
    NuclearBall,
    Polyhedron,
    Projection,
    PSDCone,
    SecondOrderCone,
    Simplex,
    Slab,
    SpectralBall,
    Spectraplex,
    Sublevel,
    Unconstrained,
)
from osga._model.domains.empty import EmptyDomain
from osga._model.objectives.base import Objective
from osga._model.objectives.function import Function
from osga._model.objectives.likelihoods import Multinomial, Poisson, RelativeEntropy, Tweedie
from osga._model.objectives.losses import (
    Expectile,
    Hinge,
    Huber,
    LeastAbsolute,
    LeastSquares,
    Logistic,
    MaxAffine,
    Power,
    Quantile,
    ResidualNorm,
)
from osga._model.objectives.norms import (
    GroupNorm,
    L1Norm,
    L2Norm,
    LinfNorm,
    NuclearNorm,
    SquaredL2Norm,
    TotalVariation,
)
from osga._model.objectives.polynomials import Linear, Quadratic
from osga._model.objectives.survival import Cox
from osga._model.operators.convolution import Convolution
from osga._model.operators.design import Design
from osga._solve.path import Path, path
from osga._solve.result import Result
from osga.fast import minimize

__version__ = _metadata.version("osga")
__all__ = [
    "Affine",
    "Box",
    "Convolution",
    "Cox",
    "Design",
    "Domain",
    "EmptyDomain",
    "Epigraph",
    "Expectile",
    "ExponentialCone",
    "Function",
    "GroupBall",
    "GroupNorm",
    "Halfspace",
    "Hinge",
    "Huber",
    "Hyperplane",
    "Intersection",
    "L1Ball",
    "L1Norm",
    "L2Ball",
    "L2Norm",
    "LeastAbsolute",
    "LeastSquares",
    "Linear",
    "LinfBall",
    "LinfNorm",
    "Logistic",
    "MaxAffine",
    "Multinomial",
    "NonNegative",
    "NuclearBall",
    "NuclearNorm",
    "Objective",
    "PSDCone",
    "Path",
    "Poisson",
    "Polyhedron",
    "Power",
    "Projection",
    "Quadratic",
    "Quantile",
    "RelativeEntropy",
    "ResidualNorm",
    "Result",
    "SecondOrderCone",
    "Simplex",
    "Slab",
    "SpectralBall",
    "Spectraplex",
    "SquaredL2Norm",
    "Sublevel",
    "TotalVariation",
    "Tweedie",
    "Unconstrained",
    "baselines",
    "check_subgradient",
    "fast",
    "imaging",
    "minimize",
    "path",
    "problems",
    "scipy_method",
]


def __getattr__(name: str) -> _ModuleType:
    """`estimators` needs scikit-learn, so it is imported only when it is used."""
    if name == "estimators":
        return _import_module("osga.estimators")
    raise AttributeError(f"module 'osga' has no attribute {name!r}")
