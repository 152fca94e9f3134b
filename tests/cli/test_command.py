"""`osga deblur`: what it restores, and how it fails."""

import errno
import os
import signal
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

from osga._cli import deblur as command
from osga._cli import main
from osga.imaging import isnr

SCENE, FRAME = data.astronaut()[60:140, 180:270] / 255, np.s_[10:-10, 10:-10]
STREAK = np.tril(np.eye(5) + np.eye(5, k=-1)) * [250, 200, 150, 100, 50]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(data.camera()[:12, :12]).save("in.png")
    Path("old.png").write_bytes(b"precious")


def osga(line):
    try:
        return main(["deblur", *line.split()])
    except SystemExit as stop:
        return stop.code


def load(name):
    with Image.open(name) as image:
        return np.asarray(image) / 255


def files():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(
    ("blur", "spoil", "name", "noise", "gain"),
    [
        (
            "gaussian:1.5",
            lambda x: ndimage.gaussian_filter(x, (1.5, 1.5, 0)),
            "a.png",
            "gaussian",
            4,
        ),
        (
            "gaussian:1.5",
            lambda x: ndimage.gaussian_filter(x, (1.5, 1.5, 0)),
            "a.jpg",
            "gaussian",
            1,
        ),
        ("box:9", lambda x: ndimage.uniform_filter(x, (9, 9, 1)), "a.png", "gaussian", 6),
        ("box:5", lambda x: ndimage.uniform_filter(x, (5, 5, 1)), "a.tif", "impulse", 15),
        (
            "k.png",
            lambda x: ndimage.convolve(x, STREAK[..., None] / STREAK.sum()),
            "a.png",
            "gaussian",
            8,
        ),
    ],
)
def test_restores_a_photograph(blur, spoil, name, noise, gain, capsys):
    Image.fromarray(STREAK.astype(np.uint8)).save("k.png")
    y = spoil(SCENE)[FRAME]
    if noise == "impulse":
        dice = np.random.default_rng(0).random(y.shape)
        y = np.where(dice < 0.2, dice < 0.1, y)
    Image.fromarray(np.rint(255 * y).astype(np.uint8)).save(
        name, **{"quality": 90} if "jpg" in name else {}
    )
    assert osga(f"{name} out.png --blur {blur} --noise {noise}") == 0
    assert isnr(load("out.png"), SCENE[FRAME], load(name)) > gain
    assert "100%" in capsys.readouterr().err


def test_the_printed_weight_repeats_the_run(capsys):
    assert osga("in.png a.png --blur box:3 -q") == 0
    word, weight, *_ = capsys.readouterr().out.split()
    assert word == "weight"
    assert osga(f"in.png b.png --blur box:3 -q --weight {weight}") == 0
    assert capsys.readouterr() == ("", "")
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()


def test_an_early_stop_is_reported(capsys):
    assert osga("in.png out.png --blur box:3 -q --max-eval 5") == 0
    assert "stopped at --max-eval 5" in capsys.readouterr().err


def test_a_settled_picture_is_as_good_and_claims_no_tolerance(capsys):
    y = ndimage.gaussian_filter(SCENE[..., 1], 1.5)[FRAME]
    Image.fromarray(np.rint(255 * y).astype(np.uint8)).save("a.png")
    gains = []
    for more in "", "--tol 0.01":
        assert osga(f"a.png out.png --blur gaussian:1.5 {more}") == 0
        assert ("not at a tolerance" in capsys.readouterr().err) == (not more)
        gains.append(isnr(load("out.png"), SCENE[FRAME][..., 1], y))
    assert gains[0] > gains[1] - 0.3


@pytest.mark.parametrize("kind", ["unassalpha", "assocalpha"])
def test_what_is_under_transparent_pixels_is_ignored_and_kept(kind, capsys):
    truth = SCENE[20:52, 20:60, 1]
    y = ndimage.gaussian_filter(SCENE[..., 1], 1)[20:52, 20:60]
    alpha, found = np.broadcast_to(np.arange(40) < 25, y.shape), []
    for hidden in 0, 1:
        given = np.rint(255 * np.dstack([np.where(alpha, y, hidden), alpha])).astype(np.uint8)
        tifffile.imwrite("a.tif", given, photometric="minisblack", extrasamples=[kind])
        assert osga("a.tif out.tif --blur gaussian:1 -q") == 0
        np.testing.assert_array_equal(tifffile.imread("out.tif")[:, 25:], given[:, 25:])
        found.append(tifffile.imread("out.tif")[:, :25, 0] / 255)
    np.testing.assert_array_equal(*found)
    assert isnr(found[0], truth[:, :25], y[:, :25]) > 3
    Image.new("LA", (4, 4)).save("a.png")
    assert osga("a.png out.png --blur box:3 -q") == 0
    assert "every pixel is transparent" in capsys.readouterr().err


@pytest.mark.parametrize("noise", ["gaussian", "impulse"])
def test_joint_colour_is_better(noise):
    random, truth = np.random.default_rng(0), SCENE[20:60, 25:65]
    y = ndimage.gaussian_filter(SCENE, (1, 1, 0))[20:60, 25:65] + random.normal(
        0, 0.02, truth.shape
    )
    if noise == "impulse":
        y = np.where(random.random(y.shape) < 0.2, random.random(y.shape), y)
    Image.fromarray(np.rint(255 * y.clip(0, 1)).astype(np.uint8)).save("a.png")
    assert osga(f"a.png joint.png --blur gaussian:1 --noise {noise} -q") == 0
    assert osga(f"a.png apart.png --blur gaussian:1 --noise {noise} -q --channels separate") == 0
    assert isnr(load("joint.png"), truth, load("apart.png")) > 0.3


def test_frames_and_bands_are_restored_as_each_would_be_alone():
    frames = np.rint(255 * SCENE[20:32, 20:34]).astype(np.uint8)
    tifffile.imwrite("film.tif", np.moveaxis(frames, 2, 0), photometric="minisblack")
    tifffile.imwrite("bands.tif", frames[..., [0, 1, 1, 2]], photometric="rgb", extrasamples=[0])
    tifffile.imwrite("last.tif", frames[..., 2])
    for name in "film", "bands", "last":
        assert osga(f"{name}.tif {name}.tif --blur box:1x3 --weight 1e-3 -q") == 0
    alone = tifffile.imread("last.tif")
    assert (alone != frames[..., 2]).any()
    np.testing.assert_array_equal(tifffile.imread("film.tif")[2], alone)
    np.testing.assert_array_equal(tifffile.imread("bands.tif")[..., 3], alone)


@pytest.mark.parametrize(("bias", "option"), [(0, ""), (100, "--offset 100"), (-8, "")])
def test_counts_in_a_hyperstack_are_restored_along_the_depth(bias, option, capsys):
    random = np.random.default_rng(0)
    truth = np.kron(random.random((3, 3, 3)) < 0.4, np.ones((4, 5, 5)))
    truth = np.stack([2 + 200 * truth, 2 + 40 * truth[::-1]], 1)
    y = random.poisson(ndimage.gaussian_filter(truth, (1.5, 0, 0.7, 0.7))) + bias
    tifffile.imwrite("a.tif", y.astype("f4"), imagej=True, metadata={"axes": "ZCYX"})
    assert osga(f"a.tif out.tif --blur gaussian:1.5x0.7x0.7 --noise poisson -q {option}") == 0
    assert capsys.readouterr().out.count("weight") == 2
    for stain in range(2):
        assert isnr(tifffile.imread("out.tif")[:, stain], truth[:, stain] + bias, y[:, stain]) > 3


def write_bad_files():
    content = Path("in.png").read_bytes()
    Path("cut.png").write_bytes(content[:60])
    header = b"IHDR" + struct.pack(">II", 50_000, 50_000) + content[24:29]
    Path("vast.png").write_bytes(
        content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]
    )
    Image.new("L", (8, 8)).save("vast.jpg")
    content = Path("vast.jpg").read_bytes()
    at = content.index(b"\xff\xc0") + 5
    Path("vast.jpg").write_bytes(
        content[:at] + struct.pack(">HH", 50_000, 50_000) + content[at + 4 :]
    )
    tifffile.imwrite("vast.tif", np.zeros((2, 2), np.uint8))
    with tifffile.TiffFile("vast.tif", mode="r+b") as file:
        file.pages[0].tags["ImageWidth"].overwrite(10**8)
    Path("empty.png").touch()
    Path("folder.png").mkdir()
    Image.new("L", (3, 3)).save("black.png")
    Image.new("CMYK", (3, 3)).save("ink.tif")
    Image.new("L", (70_000, 1)).save("long.png")
    tifffile.imwrite("nan.tif", np.full((2, 2), np.nan))
    tifffile.imwrite("complex.tif", np.ones((2, 2), complex))
    tifffile.imwrite("stack.tif", np.zeros((5, 2, 2)), photometric="minisblack")
    tifffile.imwrite(
        "bands.tif", np.zeros((2, 2, 7)), photometric="minisblack", planarconfig="contig"
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("absent.png old.png --blur box:3", "cannot read absent.png"),
        ("folder.png old.png --blur box:3", "cannot read folder.png"),
        ("empty.png old.png --blur box:3", "empty.png is empty"),
        ("old.png old.png --blur box:3", "not a PNG, JPEG or TIFF"),
        ("cut.png old.png --blur box:3", "truncated"),
        ("vast.png old.png --blur box:3", "limit is 60 megapixels"),
        ("vast.jpg old.png --blur box:3", "limit is 60 megapixels"),
        ("vast.tif old.png --blur box:3", "limit is 60 megapixels"),
        ("nan.tif old.png --blur box:3", "NaN"),
        ("complex.tif old.png --blur box:3", "complex128"),
        ("stack.tif old.png --blur box:3", "holds 5 images"),
        ("bands.tif old.png --blur box:3", "7 channels"),
        ("ink.tif old.png --blur box:3", "PNG has no CMYK"),
        ("long.png out.jpg --blur box:3", "65500"),
        ("in.png nowhere/out.png --blur box:3", "folder does not exist"),
        ("in.png old.png/out.png --blur box:3", "cannot write"),
        ("in.png folder.png --blur box:3", "is a folder"),
        (f"in.png {'n' * 300}.png --blur box:3", "too long"),
        ("in.png out.gif --blur box:3", "must end in"),
        ("in.png old.png", "--blur"),
        ("in.png old.png --blur box:2.5", "whole width"),
        ("in.png old.png --blur box:1e9", "whole width"),
        ("in.png old.png --blur gaussian", "as in gaussian:1.5"),
        ("in.png old.png --blur gaussian:1,5", "as in gaussian:1.5"),
        ("in.png old.png --blur gaussian:-1", "positive sigma"),
        ("in.png old.png --blur box:3x", "one for each axis"),
        ("in.png old.png --blur box:3x3x3", "not a stack"),
        ("in.png old.png --blur box:999x999x999", "million entries"),
        ("in.png old.png --blur box:3 --offset inf", "--offset contains infinity"),
        ("in.png old.png --blur motion:3", "gaussian:SIGMA, box:WIDTH or a file"),
        ("in.png old.png --blur black.png", "is black"),
        ("in.png old.png --blur long.png", "wider than"),
        ("in.png old.png --blur box:3 --weight -1", "--weight must not be negative"),
        ("in.png old.png --blur box:3 --weight nan", "--weight contains NaN"),
        ("in.png old.png --blur box:3 --noise pink", "--noise"),
    ],
    ids=lambda text: text[:40],
)
def test_one_line_errors_come_before_the_solve(line, words, monkeypatch, capfd):
    write_bad_files()
    before = files()
    monkeypatch.setattr(command, "deblur", lambda *_, **__: pytest.fail("it began to solve"))
    assert osga(line) != 0
    printed, error = capfd.readouterr()
    assert (printed, error.count("\n")) == ("", 1)
    assert words in error
    assert files() == before


def test_a_read_only_file_is_not_replaced(monkeypatch, capsys):
    monkeypatch.setattr(os, "access", lambda *_: False)  # chmod would not stop root
    assert osga("in.png old.png --blur box:3") == 1
    assert "read-only" in capsys.readouterr().err
    assert Path("old.png").read_bytes() == b"precious"


@pytest.mark.parametrize(
    ("owner", "name", "fault", "status"),
    [
        (command, "deblur", KeyboardInterrupt(), 130),
        (command, "deblur", MemoryError(), 1),
        (os, "fsync", OSError(errno.ENOSPC, "No space left on device"), 1),
        (os, "fsync", KeyboardInterrupt(), 130),
    ],
)
def test_a_failed_run_changes_no_file(owner, name, fault, status, monkeypatch, capsys):
    def fail(*_, **__):
        raise fault

    before = files()
    monkeypatch.setattr(owner, name, fail)
    assert osga("in.png old.png --blur box:3 -q") == status
    assert capsys.readouterr().err.count("\n") == 1
    assert files() == before


@pytest.mark.skipif(os.name != "posix", reason="links and modes")
def test_a_replaced_file_keeps_its_links_and_mode():
    Path("old.png").chmod(0o640)
    Path("link.png").symlink_to("old.png")
    assert osga("in.png link.png --blur box:3 -q") == 0
    assert Path("link.png").is_symlink()
    assert (load("old.png").shape, Path("old.png").stat().st_mode & 0o777) == ((12, 12), 0o640)


@pytest.mark.parametrize("module", ["PIL.PngImagePlugin", "imagecodecs", "tifffile", "tqdm"])
def test_a_missing_extra_names_its_command(module, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, module, None)
    assert osga("in.png out.tif --blur box:3") == 1
    printed, error = capsys.readouterr()
    assert (printed, error.count("\n")) == ("", 1)
    assert "pip install" in error
    assert "[image]" in error


def test_runs_as_a_module():
    line = [sys.executable, "-m", "osga", "deblur", "absent.png", "out.png", "--blur", "box:3"]
    run = subprocess.run(line, capture_output=True, text=True)
    assert run.returncode == 1
    assert run.stderr.startswith("osga: error: cannot read absent.png")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("in.png in.png --blur box:3", "replaces the input in.png"),
        ("in.png link.png --blur box:3", "replaces the input in.png"),
        ("in.png k.png --blur k.png", "replaces the kernel k.png"),
        ("in.png out.png --blur box:1x13", "kernel (1 x 13) is wider than the image (12 x 12)"),
    ],
)
def test_a_trap_is_named_before_the_solve(line, words, monkeypatch, capsys):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    Path("link.png").symlink_to("in.png")
    Image.new("L", (3, 3), 255).save("k.png")
    before = files()
    monkeypatch.setattr(command, "deblur", interrupt)
    assert osga(f"{line} -q") == 130
    assert words in capsys.readouterr().err
    assert files() == before


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_while_writing_leaves_no_draft(name, monkeypatch, capsys):
    number, before = getattr(signal, name), files()
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
    usual = signal.signal(number, unheard := lambda *_: None)
    try:
        assert osga("in.png old.png --blur box:3 -q") == 128 + number
        assert signal.getsignal(number) is unheard
        assert (files(), capsys.readouterr().err) == (before, "osga: terminated\n")
        signal.signal(number, signal.SIG_IGN)  # as nohup does
        assert osga("in.png old.png --blur box:3 -q") == 0
    finally:
        signal.signal(number, usual)


INTERRUPTED_IMPORT = """
import signal, sys

def interrupt(event, details):
    if event == "import" and details[0] == "numpy":
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(interrupt)
"""


@pytest.mark.parametrize(
    "start",
    [
        "sys.argv = ['bin/osga', 'demo']; from osga._cli import main",
        "sys.orig_argv, sys.argv = ['python', '-m', 'osga', 'demo'], ['-m', 'demo']; import osga",
    ],
    ids=["script", "module"],
)
def test_ctrl_c_during_the_imports_prints_one_line(start):
    line = [sys.executable, "-c", INTERRUPTED_IMPORT + start]
    run = subprocess.run(line, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (130, "osga: interrupted\n")
