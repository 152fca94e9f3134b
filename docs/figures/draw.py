"""Redraw the figures in this folder, but for the races. Needs the extras `demo` and `sklearn`."""

import re
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage
from skimage import data

from osga._cli import main

HERE = Path(__file__).parent


def convergence(scratch):
    main(["demo", "deblur", "--out", str(scratch)])
    with Image.open(scratch / "deblur_delta.png") as figure:
        small = figure.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    small.save(HERE / "convergence.png", optimize=True)


def before_and_after(scratch):
    """The blur reaches in from outside the frame, as in a photograph."""
    scene = ndimage.uniform_filter(data.camera().astype(float), 9)
    scene += np.random.default_rng(0).normal(0, 0.25, scene.shape)
    before = scene[50:350, 90:430].round().clip(0, 255).astype(np.uint8)
    Image.fromarray(before).save(scratch / "in.png")
    main(["deblur", str(scratch / "in.png"), str(scratch / "out.png"), "--blur", "box:9"])
    with Image.open(scratch / "out.png") as after:
        pair = np.hstack([before, np.full((len(before), 8), 255, np.uint8), after])
    Image.fromarray(pair).save(HERE / "deblur.png", optimize=True)


def estimators():
    """What the examples in estimators.md fit."""
    page = {}
    for code in re.findall(r"```python\n(.*?)```", (HERE / "../estimators.md").read_text(), re.S):
        exec(code, page)
    X, figure = page["X"], Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    order = np.argsort(X.bmi.to_numpy())
    bmi, low, middle, high = (
        np.asarray(v)[order] for v in (X.bmi, page["low"], page["middle"], page["high"])
    )
    left.plot(X.bmi, page["y"], ".", color="gray", markersize=3)
    left.fill_between(bmi, low, high, alpha=0.25, linewidth=0, label="10% to 90%")
    left.plot(bmi, middle, label="median")
    left.set(xlabel="body mass index", ylabel="progression after a year")
    for shift, name, label in (-0.2, "free", "free"), (0.2, "held", "signs and a budget"):
        right.bar(np.arange(X.shape[1]) + shift, page[name][-1].coef_, 0.4, label=label)
    right.axhline(0, color="black", linewidth=0.8)
    right.set(xticks=range(X.shape[1]), xticklabels=X.columns, ylabel="coefficient")
    for ax in left, right:
        ax.legend(frameon=False)
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE / "estimators.png", dpi=90)
    page["curve"].savefig(HERE / "cross_validation.png", dpi=90)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        convergence(Path(folder))
        before_and_after(Path(folder))
    estimators()
