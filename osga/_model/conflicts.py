"""The search for a Farkas vector, without which no domain is called empty."""

from typing import Any

import numpy as np

from osga._core.budget import Budget, Conflict, Unfinished
from osga._core.sets import Curved
from osga._core.verifier import conflict
from osga._core.witness import Adjoint
from osga._model.consensus import Feasibility
from osga._model.constraints import Constraints, Duals
from osga._model.domains.empty import EmptyDomain
from osga._model.repair import FREE_WORK, ROUNDS, Repair, flushed, leeways
from osga._util.checks import Array

# Multipliers below each of these shares of the largest are left out in turn, so that the first
# vector to pass names few constraints.
NEGLIGIBLE = 1e-3, 1e-6, 1e-9, 0
CONFLICT = "its constraints conflict"
NAMED = 6  # rows or entries of one member, in a message


def refusal(constraints: Constraints, x: Array, error: Unfinished, budget: Budget) -> ValueError:
    """The error to raise where no member was found, for the reason that `error` gives."""
    reason = str(error) if isinstance(error, Conflict) else CONFLICT
    with np.errstate(all="ignore"):
        if found := _crossed(constraints):
            return _named(constraints, found, "its bounds have no point in common")
        if empty := conflict_near(Feasibility(constraints, budget), x, reason):
            return empty
    if not isinstance(error, Conflict):
        return error
    if not constraints.listed:
        return EmptyDomain(f"the set is empty: {reason}")
    return ValueError(f"the set may be empty, though that is not proved: it seems that {reason}")


@np.errstate(all="ignore")
def conflict_near(sets: Feasibility, x: Array, reason: str = CONFLICT) -> EmptyDomain | None:
    """The error, if a search from x finds a Farkas vector."""
    for duals, nearest in sets.conflicts(x):
        if empty := proved_empty(sets.constraints, duals, nearest, sets.budget, reason):
            return empty
    return None


def proved_empty(
    constraints: Constraints, duals: Duals, x: Array, budget: Budget, reason: str, share: float = 0
) -> EmptyDomain | None:
    """The error, if `duals` can be repaired into a Farkas vector. See `conflict` for `share`."""
    duals = {part: y for part, y in duals.items() if part is not constraints.bounds}
    sizes = {part: np.sqrt(np.sum(part.squares()) / part.size) for part in duals}
    top = max((np.abs(y).max() * sizes[part] for part, y in duals.items()), default=0)
    tried: int | None = 0
    for negligible in NEGLIGIBLE:
        kept = {}
        for part, y in duals.items():
            large = np.abs(y) * (sizes[part] or 1) > negligible * top
            if large.any() or not negligible:
                kept[part] = y * large if part in constraints.rows else y
                if negligible and isinstance(part, Curved) and not part.bounded:
                    kept[part] = part.absorbed(y * large)  # it may be on an edge of the cone
        count = sum(map(np.count_nonzero, kept.values())) if negligible else None
        if count != tried and (
            found := _repaired(constraints, kept, x, budget, share, not negligible)
        ):
            return _named(constraints, constraints.by_member(found, x), reason)
        tried = count
    return None


def _crossed(constraints: Constraints) -> list[Any] | None:
    """The multipliers, if one member's lower bound is above another's upper."""
    lower, upper = (np.broadcast_to(end, constraints.n) for end in constraints.linear[:2])
    if not lower[j := int((lower > upper).argmax())] > upper[j]:
        return None
    found, wanted = constraints.by_member({}, np.zeros(constraints.n)), {0: lower[j], 1: upper[j]}
    for k, form in enumerate(constraints.forms):
        for side in list(wanted) if form else []:
            if form and np.broadcast_to(form[:2][side], constraints.n)[j] == wanted[side]:
                push = np.eye(1, constraints.n, j).reshape(constraints.shape) * (2 * side - 1)
                member = constraints.members[k]
                if member._prices_bounds or not form.rows:
                    found[k] = member._bounds_price(push)
                del wanted[side]
    return found


def _repaired(
    constraints: Constraints, duals: Duals, x: Array, budget: Budget, share: float, spreading: bool
) -> Duals | None:
    """Let the bounds or a curved set take up what is left of the slope, and the rows the rest.
    With `spreading`, equations that have no multiplier yet may get one."""
    bounds, held = constraints.bounds, np.zeros(x.size, bool)
    sinks = [part for part in duals if isinstance(part, Curved) and part.source is None]
    sinks.sort(key=lambda part: part.bounded)
    for _ in range(ROUNDS if duals else 0):
        r, whole = Adjoint(x.size, duals).r, dict(duals)
        if bounds:
            pushes = bounds.absorbed(-r)
            if sinks:  # beside a curved set, only the bounds that x has passed take part
                pushes *= np.where(r > 0, x <= bounds.lower, x >= bounds.upper)
            whole[bounds], r = pushes, r + pushes
        if sinks:
            whole[sinks[-1]] = sinks[-1].absorbed(duals[sinks[-1]] - r)
        holds, checked = conflict(constraints.sets, whole, x, share)
        if holds:
            return checked.duals
        if checked.excess is None:
            return None
        if held.any() and (clean := flushed(duals, checked.excess, checked.errors)):
            duals = clean
            continue
        held |= r != 0
        rows = {part: y for part, y in duals.items() if part in constraints.rows}
        repair = Repair(list(rows), np.flatnonzero(held), np.zeros(x.size), budget)
        most = max(budget.work, FREE_WORK)
        if rows and not repair.use_factorisation(most):
            repair.use_conjugate_gradients(most)
        if not (
            rows
            and repair.factor(
                {p: w * ((rows[p] != 0) | spreading) for p, w in leeways(rows).items()}
            )
        ):
            return None
        changes = repair.solve(-Adjoint(x.size, duals).r, checked.errors)[1]
        duals = duals | {part: part.absorbed(y + changes[part]) for part, y in rows.items()}
    return None


def _named(constraints: Constraints, found: list[Any], reason: str) -> EmptyDomain:
    top = max(float(np.abs(each).max()) for each in found if each is not None) or 1.0
    found, names = [None if each is None else each / top + 0.0 for each in found], []
    written = getattr(constraints.domain, "domains", ())
    numbers = [k for k, domain in enumerate(written) for _ in domain._members()]
    for k, member, form, each in zip(
        numbers or range(len(found)), constraints.members, constraints.forms, found, strict=True
    ):
        if each is not None and (places := np.flatnonzero(each)).size:
            name = f"member {k} ({member._name})" if constraints.domain._plural else member._name
            if form and np.ndim(each):
                kind = ("row", "rows") if form.rows else ("entry", "entries")
                more = f" and {places.size - NAMED} more" * (places.size > NAMED)
                listed = ", ".join(map(str, places[:NAMED]))
                name = f"{kind[places.size > 1]} {listed}{more} of {name}"
            names.append(name)
    message = f"the set is empty: {reason}. The conflict is in {'; '.join(names)}"
    return EmptyDomain(message, constraints.domain._joined(iter(found)))
