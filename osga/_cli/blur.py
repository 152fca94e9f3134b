"""The kernel that `--blur` names."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from osga._images.blurs import bell, separable
from osga._images.formats.common import MOST_PIXELS
from osga._images.kernels import WIDEST, read_kernel
from osga._images.picture import Picture
from osga._util.checks import Array

REACH = 4  # deviations of a Gaussian that its kernel covers on each side
RULES = {
    "box": f"a whole width from 1 to {WIDEST}, as in box:9",
    "gaussian": f"a positive sigma of at most {WIDEST // (2 * REACH)}, as in gaussian:1.5",
}


def blur_kernel(blur: str, warn: Callable[[str], None], image: Picture) -> Array:
    if Path(blur).exists():
        return read_kernel(Path(blur), warn, image)
    name, _, sizes = blur.lower().partition(":")
    if name not in RULES:
        raise ValueError(f"--blur must be gaussian:SIGMA, box:WIDTH or a file, and {blur} is none")
    lines = [line for size in sizes.split("x") if (line := _line(name, size)) is not None]
    if not 0 < len(lines) == sizes.count("x") + 1 <= 3:
        raise ValueError(
            f"--blur {name} needs {RULES[name]}, or one for each axis, as in {name}:3x1x1, "
            f"not {sizes!r}"
        )
    if math.prod(map(len, lines)) > MOST_PIXELS:
        raise ValueError(f"--blur {blur} has over {MOST_PIXELS // 10**6} million entries")
    kernel = separable(lines * 2 if len(lines) == 1 else lines)
    return kernel[0] if kernel.shape[:-2] == (1,) else kernel


def _line(name: str, size: str) -> Array | None:
    try:
        number = float(size)
    except ValueError:
        return None
    if name == "box" and number.is_integer() and 1 <= number <= WIDEST:
        return np.full(int(number), 1 / number)
    if name == "gaussian" and 0 < number <= WIDEST // (2 * REACH):
        return bell(number, radius=round(REACH * number))
    return None
