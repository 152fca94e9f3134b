"""The figures of `osga demo`."""

import io
from typing import Any

import numpy as np

from osga._cli.experiments import Experiment, Race
from osga._util.checks import Array
from osga._util.extras import need
from osga.imaging import psnr

# The three baselines, then "osga" and "auto", in colours that the colour-blind can tell apart.
STYLES = [
    {"color": "#009e73", "linestyle": ":"},
    {"color": "#cc79a7", "linestyle": "--"},
    {"color": "#e69f00", "linestyle": "-."},
    {"color": "#0072b2"},
    {"color": "black"},
]


def draw(experiment: Experiment, races: list[Race]) -> dict[str, bytes]:
    """Return PNG files by name."""
    files = {"delta.png": _curves(experiment, races, "delta")}
    if experiment.truth is not None and experiment.observed is not None:
        files["isnr.png"] = _curves(experiment, races, "isnr")
        for race in races:
            title = f"{experiment.title}, weight {race.setting:g}"
            figure = _images(title, experiment.truth, experiment.observed, race)
            files[f"images_{race.setting:g}.png"] = figure
    return files


def _figure(title: str, width: float, height: float) -> Any:
    figure = need("matplotlib.figure", "demo").Figure((width, height), layout="constrained")
    figure.suptitle(title)
    return figure


def _png(figure: Any) -> bytes:
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=100)
    return file.getvalue()


def _curves(experiment: Experiment, races: list[Race], measure: str) -> bytes:
    """A column for each problem: against iterations above, and against time below."""
    figure = _figure(experiment.title, 3.6 * len(races), 6.4)
    axes = figure.subplots(2, len(races), sharey="col", squeeze=False)
    for race, (above, below) in zip(races, axes.T, strict=True):
        for (name, run), style in zip(race.runs.items(), STYLES, strict=True):
            values = run.isnr if measure == "isnr" else np.maximum(race.delta(run), 1e-16)
            assert values is not None  # ISNR is drawn only for images
            above.plot(run.iteration, values, label=name, **style)
            below.plot(run.time[1:], values[1:], **style)
        scale = "linear" if measure == "isnr" else "log"
        above.set(title=f"{experiment.parameter} {race.setting:g}", yscale=scale)
        above.set_xlabel("iterations (auto: pairs of evaluations)")
        below.set(xlabel="time (s)", xscale="log")
    for ax in axes[:, 0]:
        ax.set_ylabel("ISNR (dB)" if measure == "isnr" else r"relative error $\delta_k$")
    for ax in axes.flat:
        ax.grid(alpha=0.3)
    figure.legend(handles=axes[0, 0].lines, loc="outside lower center", ncols=len(STYLES))
    return _png(figure)


def _images(title: str, truth: Array, observed: Array, race: Race) -> bytes:
    images = {"observed": observed} | {name: run.x for name, run in race.runs.items()}
    panels = {"original": truth} | {f"{k}: {psnr(x, truth):.2f} dB": x for k, x in images.items()}
    aspect = min(max(truth.shape[0] / truth.shape[1], 0.25), 2)
    figure = _figure(title, 16, 8 * aspect + 1)
    axes = figure.subplots(2, 4).ravel()
    for ax, (label, image) in zip(axes, panels.items(), strict=False):
        ax.imshow(image, cmap="gray", vmin=0, vmax=1)
        ax.set_title(label)
    for ax in axes:
        ax.set_axis_off()
    return _png(figure)
