"""The feasible sets."""

from osga._model.domains.balls import L1Ball, L2Ball, Simplex
from osga._model.domains.base import Domain
from osga._model.domains.boxes import Box, LinfBall, NonNegative, Unconstrained
from osga._model.domains.cones import ExponentialCone, SecondOrderCone
from osga._model.domains.custom import Projection
from osga._model.domains.functional import Epigraph, Sublevel
from osga._model.domains.groups import GroupBall
from osga._model.domains.intersection import Intersection
from osga._model.domains.matrices import NuclearBall, PSDCone, SpectralBall, Spectraplex
from osga._model.domains.slabs import Halfspace, Hyperplane, Slab
from osga._model.domains.systems import Affine, Polyhedron

__all__ = [
    "Affine",
    "Box",
    "Domain",
    "Epigraph",
    "ExponentialCone",
    "GroupBall",
    "Halfspace",
    "Hyperplane",
    "Intersection",
    "L1Ball",
    "L2Ball",
    "LinfBall",
    "NonNegative",
    "NuclearBall",
    "PSDCone",
    "Polyhedron",
    "Projection",
    "SecondOrderCone",
    "Simplex",
    "Slab",
    "SpectralBall",
    "Spectraplex",
    "Sublevel",
    "Unconstrained",
]
