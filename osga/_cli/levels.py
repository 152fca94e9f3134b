"""What `osga deblur` reads off the pixels before it solves: their floor, and a weight."""

import math
from dataclasses import dataclass

import numpy as np

from osga._images.noise import SAMPLE, Mask, deviation, suitable_weight
from osga._images.parts import Part, spread
from osga._images.picture import white
from osga._images.scene import filled
from osga._util.checks import Array

NOISE_REACH = 8  # deviations; no image has enough pixels for its noise to go further


@dataclass(frozen=True)
class Levels:
    """The model is ``pixels + lift = blur(x) + offset`` with x >= 0, and white at 1."""

    lift: float
    offset: float
    weight: float
    reason: str  # what the weight was chosen for


def _observed(part: Part) -> tuple[Array, Mask]:
    pixels, seen = part.pixels(), part.seen()
    return filled(pixels, seen), seen


def _least(part: Part) -> float:
    return float(part.pixels().min(initial=0, where=part.seen()))


def levels(
    parts: list[Part], kernel: Array, noise: str, weight: float | None, offset: float | None
) -> Levels:
    """One choice for all the parts, so that the frames of a film are treated alike.

    `offset` is in the units of the file.
    """
    picture = parts[0].picture
    dtype, least = picture.colour.dtype, 0.0
    if dtype.kind != "u":
        least = min(map(_least, parts))
    images, masks = zip(*map(_observed, spread(parts, SAMPLE)), strict=True)
    pixels, seen = (np.stack(each) if len(each) > 1 else each[0] for each in (images, masks))
    if offset is not None:
        floor = offset / white(dtype)
    elif noise == "poisson":
        floor = least
    else:  # x >= 0 would erase what goes further below 0 than noise explains
        floor = 2 * least if least < 0 and least < -NOISE_REACH * deviation(pixels, seen) else 0.0
    # Counts are not negative: such pixels have had a bias subtracted.
    lift = -min(least, floor) if noise == "poisson" else 0.0
    if weight is not None:
        return Levels(lift, floor + lift, weight, "")
    rounding = max(picture.rounding, 0 if dtype.kind == "f" else 1 / white(dtype) / math.sqrt(12))
    weight, level = suitable_weight(
        pixels + lift if lift else pixels, kernel, noise, rounding, seen
    )
    reason = f"{level:.0%} impulses" if noise == "impulse" else f"noise of deviation {level:.2g}"
    # Rounded, so that giving the printed number repeats the run.
    return Levels(lift, floor + lift, float(f"{weight:.3g}"), reason)
