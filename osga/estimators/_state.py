"""The stored form of an estimator, which every later release must be able to load.

It holds only numbers, strings, arrays, lists and dicts, besides the user's own functions. A set, or
a term inside one, is stored as a public name with the arguments that make it again.
"""

import dataclasses
import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context

import osga
from osga._model.domains import (
    Affine,
    Domain,
    GroupBall,
    Intersection,
    Polyhedron,
    Projection,
    maps,
)
from osga._model.objectives.base import Combination, Objective, Term
from osga._model.objectives.function import Function
from osga._model.objectives.likelihoods import Multinomial
from osga._model.objectives.losses import Loss
from osga._model.objectives.norms import GroupNorm, Norm, TotalVariation
from osga._model.objectives.polynomials import Linear, QuadraticForm
from osga._model.operators.base import Operator, Sparse
from osga._solve.history import History
from osga._solve.result import Result

# Raise this when the form changes, and let `restore` convert each older one.
FORMAT = 2
ROW_DATA = "b", "weights", "offset"  # the arguments of a loss that it keeps flat
REQUEST_SETTER = re.compile(r"set_(\w+)_request")  # the methods of metadata routing


def stored(model: Any) -> dict[str, Any]:
    state = vars(model) | {"format_version": FORMAT, "domain": _described(model.domain)}
    if (result := state.get("result_")) is not None:
        state["result_"] = {**result, "history": dataclasses.asdict(result.history)}
    if (routing := state.pop("_metadata_request", None)) is not None:
        setters = filter(None, map(REQUEST_SETTER.fullmatch, dir(type(model))))
        state["requests"] = {each[0]: dict(getattr(routing, each[1]).requests) for each in setters}
    return state


def restore(model: Any, state: dict[str, Any]) -> None:
    attributes = dict(state)
    if (version := attributes.pop("format_version")) > FORMAT:
        raise ValueError(
            f"this estimator was stored in format {version} by a later osga; "
            f"version {osga.__version__} reads formats up to {FORMAT}"
        )
    for name, parameter in parameters(type(model)).items():
        if parameter.default is not parameter.empty:  # it may be younger than the state
            attributes.setdefault(name, parameter.default)
    attributes["domain"] = _made(state["domain"])
    if (result := state.get("result_")) is not None:
        attributes["result_"] = Result(result, history=History(**result["history"]))
    requests = attributes.pop("requests", {})
    vars(model).update(attributes)
    with config_context(enable_metadata_routing=True):
        for setter, wanted in requests.items():
            getattr(model, setter)(**wanted)


def parameters(kind: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(kind).parameters


def _described(value: Any) -> Any:
    if isinstance(value, Operator):
        return _described(maps.stored(value) if isinstance(value, Sparse) else maps.entries(value))
    if sparse.issparse(value):
        arrays = value.data, value.indices, value.indptr
        return {"make": "csr", "arrays": arrays, "shape": value.shape}
    if isinstance(value, Intersection):
        return {"make": "Intersection", "members": [_described(each) for each in value.domains]}
    if isinstance(value, Combination):
        return {"make": "sum", "terms": [(w, _described(part)) for w, part in value._parts()]}
    if isinstance(value, QuadraticForm):
        return {"make": "Quadratic", "arguments": {"P": _described(value._matrix)}}
    kind = type(value)
    if isinstance(value, Domain | Objective) and getattr(osga, kind.__name__, None) is kind:
        given = _of_set(value) if isinstance(value, Domain) else _of_term(value)
        return {"make": kind.__name__, "arguments": {k: _described(v) for k, v in given.items()}}
    return value


def _made(value: Any) -> Any:
    match value:
        case {"make": "csr", "arrays": arrays, "shape": shape}:
            return sparse.csr_array(arrays, shape)
        case {"make": "Intersection", "members": members}:
            return Intersection(*map(_made, members))
        case {"make": "sum", "terms": terms}:
            return sum(weight * _made(part) for weight, part in terms)
        case {"make": name, "arguments": arguments}:
            return getattr(osga, name)(**{k: _made(v) for k, v in arguments.items()})
    return value


def _of_set(domain: Domain) -> dict[str, Any]:
    match domain:
        case Affine():
            A, b, _ = domain._given_rows()
            return {"A": A, "b": b}
        case Polyhedron():
            return dict(zip(("A", "lower", "upper"), domain._given_rows(), strict=True))
        case GroupBall():
            return {"groups": domain.groups.reshape(domain._shape or -1), "radius": domain.radius}
        case Projection():
            return {"project": domain._function}
    return {name: getattr(domain, name) for name in parameters(type(domain))}


def _of_term(term: Objective) -> dict[str, Any]:
    known: dict[str, Any] = {}
    match term:
        case Function():
            owner = getattr(term._fun, "__self__", None)
            known = {"fun": owner if isinstance(owner, Objective) else term._fun}
        case Linear():
            known = {"c": term._c.reshape(term._shape or -1)}
        case Norm():
            known = {"W": term._operator or term._weights}
        case GroupNorm():
            known = {"groups": np.split(term._order, term._starts[1:-1]), "weights": term._radii}
        case TotalVariation():
            known = {"shape": term._shape}
        case Multinomial():
            known = {"A": _for_one_response(term, term._classes)}
        case Loss():
            shape = (term._operator is None and term._shape) or (-1, term._width)
            known = {name: _shaped(getattr(term, f"_{name}", None), shape) for name in ROW_DATA}
            known |= {"A": _for_one_response(term, term._width), "y": known["b"]}
    names = parameters(type(term))
    return {name: known[name] if name in known else getattr(term, f"_{name}") for name in names}


def _shaped(values: Any, shape: Any) -> Any:
    return None if values is None else values.reshape(shape)


def _for_one_response(term: Term, width: int) -> Any:
    A = term._operator
    return A if A is None or width == 1 else maps.entries(A)[::width, ::width].copy()
