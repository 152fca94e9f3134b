"""Kernels as they are typed, exported, measured and drawn."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.io
import tifffile
from matplotlib import colormaps
from numpy.testing import assert_allclose
from PIL import Image

from osga._images.blurs import bell, gaussian, separable
from osga._images.kernels import read_kernel

TABLE = np.array([[0.125, 0.25, 0], [0.0625, 0.5, 0.0625]])
CSV = "0.125,0.25,0\n0.0625,0.5,0.0625\n"
GERMAN = CSV.replace(",", ";").replace(".", ",")
SPOT = gaussian(1.5, 7) / gaussian(1.5, 7).max()
ROWS, COLUMNS = np.ogrid[-7:8, -7:8]


@pytest.fixture
def loaded(tmp_path):
    """The kernel in a file of these bytes or samples, and what was said about it."""

    def load(content, **settings):
        path, said = tmp_path / "kernel", []
        if isinstance(content, np.ndarray):
            tifffile.imwrite(path, content, **settings)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_kernel(path, said.append), " ".join(said)

    return load


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(CSV.replace(",", each) for each in [",", ", ", "\t", " ", "   ", ";", " | "]),
        *(GERMAN.replace(";", each) for each in [";", "\t", " "]),
        *(CSV.encode(each) for each in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
        ("sep=;\r\nUnschärfe 2 x 3;;\r\n;;\r\n" + GERMAN + ";;\r\n").encode("cp1252"),
        '"0,125","0,25",0\r"0,0625","0,5","0,0625"',
        ",0.125,0.25,0,,\n,,,,,\n\n,0.0625,0.5,0.0625,,\nmeasured in May",
        "# a comment, 1, 2\n1.25e-1 2.5E-01 0.\n.0625 +.5 6.25% # another\n",
        "1/8 1/4 0\n1/16 1/2 1/16",
        "1,000.0;2,000.0;0\n500;4,000.0;500",
        '"","V1","V2","V3"\n"1",2,4,0\n"2",1,8,1\n',
        pd.DataFrame(TABLE).to_csv(),
        pd.DataFrame(TABLE, ["a", "b"], ["x", "y", "z"]).to_csv(),
        str(TABLE),
        str(TABLE.tolist()),
        npy(TABLE),
        npy(np.asfortranarray(16 * TABLE[None]).astype(">i8")),
    ],
    ids=lambda content: repr(content)[:30],
)
def test_every_spelling_gives_the_same_kernel(content, loaded):
    kernel, said = loaded(content)
    assert_allclose(kernel, TABLE, strict=False)
    assert (kernel.shape, said) == (TABLE.shape, "")


def test_lines_volumes_and_numbered_columns(loaded):
    assert loaded("1 2 1")[0].tolist() == loaded(npy([1, 2, 1]))[0].tolist() == [[0.25, 0.5, 0.25]]
    assert loaded("1\n3\n")[0].tolist() == [[0.25], [0.75]]
    volume = separable([bell(2, 2), bell(1, 3), bell(1, 4)])
    assert_allclose(loaded(npy(volume))[0], volume)
    assert_allclose(loaded(volume, photometric="minisblack")[0], volume)
    kernel, said = loaded(pd.DataFrame(TABLE).to_csv(index=False))
    assert_allclose(kernel, TABLE)
    assert "taken for labels" in said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("1,O,1\n1,2,1", "'O', which is not a number like the others, on line 1"),
        ("1,2,1\n1,,1\n1,2,1", "a gap on line 2"),
        ("1,2,1,1\n1,2,1,1\n1", "a gap on line 3"),
        ("1;2\n#DIV/0!;#DIV/0!", "line 2"),
        ("1 2\nnan 1", "'nan'"),
        ("0,5;0.25\n1;1", "'0.25'"),
        ("0,25\n0,5\n0,25", "may be one number or two"),
        ("512;1,024;512", "decimals or thousands"),
        ("512;1.024;512", "decimals or thousands"),
        ("1 2\n3 4\n\n5 6\n7 8", "2 tables"),
        ("-1 2 -1", "positive sum"),
        ("hello", "no table"),
        ("X,Value\n0,1\n1,2\n0,3", "points of a grid"),
        ("n/a,-1,0,1\n1,2,2,1\n3,4,4,3\n1,2,2,1", "'n/a'"),
        (b"PK\3\4\24\0\0\0", "save a spreadsheet as CSV"),
        (npy(np.array([{}])), "not an array of real numbers"),
        (npy(np.ones((2, 2, 2, 2))), "three axes at most"),
        (colormaps["viridis"](SPOT, bytes=True), "false colours"),
    ],
    ids=lambda content: repr(content)[:30],
)
def test_what_is_unclear_is_refused_with_its_cause(content, words, loaded):
    with pytest.raises(ValueError, match=f"the kernel .*{words}"):
        loaded(content)


@pytest.mark.parametrize(
    "clean", [SPOT, SPOT[3:-3, 3:-3], 1.0 * (ROWS == COLUMNS), 1.0 * (ROWS**2 + COLUMNS**2 < 30)]
)
@pytest.mark.parametrize(
    ("level", "peak", "noise", "words"),
    [
        (100, 3000, 0, "subtracted"),
        (500, 3000, 8, "subtracted"),
        (-40, 3000, 0, "subtracted"),
        (255, -255, 0, "inverted"),
        (3500, -3000, 8, "inverted"),
    ],
)
def test_a_background_is_taken_out(clean, level, peak, noise, words, loaded):
    measured = level + peak * clean + np.random.default_rng(0).normal(0, noise, clean.shape)
    kernel, said = loaded(measured.astype("f4"))
    assert np.abs(kernel - clean / clean.sum()).sum() < 0.06
    assert words in said
    assert "background" in said


def test_a_bead_in_a_volume_and_a_drawing_on_nothing(loaded):
    clean = separable([bell(1, 4), bell(1.2, 6), bell(1.2, 6)])
    bead = np.random.default_rng(0).poisson(100 + 5000 * clean / clean.max()).astype("u2")
    assert np.abs(loaded(bead)[0] - clean).sum() < 0.1
    ink = np.dstack([0 * SPOT, 255 * SPOT]).round().astype("u1")
    Image.fromarray(ink).save(file := io.BytesIO(), "PNG")
    assert np.abs(loaded(file.getvalue())[0] - SPOT / SPOT.sum()).sum() < 0.02


@pytest.mark.parametrize(
    "kernel",
    [
        np.ones((9, 9)),
        np.outer([1, 2, 1], [1, 2, 1]),
        np.array([[1, 1, 1], [1, 8, 1], [1, 1, 1]]),
        np.eye(3),
        np.eye(5) + np.eye(5)[::-1] > 0,
        gaussian(4, 4),
        gaussian(5, 2),
        np.rint(255 * gaussian(2, 4) / gaussian(2, 4).max()),
        gaussian(3, 7),
        1 / (1 + (ROWS**2 + COLUMNS**2) / 4),
        (ROWS**2 + COLUMNS**2 < 7)[5:-5, 5:-5],
        abs(ROWS**2 + COLUMNS**2 - 36) < 20,
        np.random.default_rng(0).random((11, 11)),
    ],
)
def test_a_kernel_that_reaches_its_border_is_left_alone(kernel, loaded):
    found, said = loaded(npy(kernel))
    assert_allclose(found, kernel / kernel.sum())
    assert said == ""


SKEW = np.outer([1, 3, 9, 5, 2], [1, 2, 7, 4, 1]) / 300
OFFSETS = np.arange(-2, 3)


def lines(table, between="    "):
    return "".join(between.join(f"{v:.6g}" for v in row) + "\n" for row in table)


def wrapped(table, name="h", factor=1):
    left, right = lines(table[:, :4] / factor), lines(table[:, 4:] / factor)
    scale = f"   {factor:.1e} *\n\n" * (factor != 1)
    return f"{name} =\n\n{scale}  Columns 1 through 4\n\n{left}\n  Column 5\n\n{right}\n"


def points(table, order=(1, 0), between=","):
    return lines([[*np.take(at, order), v] for at, v in np.ndenumerate(table) if v], between)


def mat(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def with_totals(table):
    return np.block([[table, table.sum(1)[:, None]], [table.sum(0), table.sum()]])


LAYOUTS = {
    "MATLAB": wrapped(SKEW),
    "MATLAB with a factor": wrapped(SKEW, factor=1e-3),
    "Octave": f" Columns 1 through 3:\n\n{lines(SKEW[:, :3])}\n"
    f" Columns 4 and 5:\n{lines(SKEW[:, 3:])}",
    "literal": "h = [" + lines(SKEW, " ").strip().replace("\n", "; ") + "];",
    "MAT-file": mat(h=SKEW, sigma=2.0, note="bead"),
    "R": "".join(
        " ".join(f"[,{j + 1}]" for j in part)
        + "".join(f"\n[{i + 1},] {lines([row]).strip()}" for i, row in enumerate(SKEW[:, part]))
        + "\n"
        for part in ([0, 1, 2], [3, 4])
    ),
    "NumPy": np.array2string(SKEW, max_line_width=40),
    "offsets above": lines([OFFSETS, *SKEW], ","),
    "offsets beside": lines(np.column_stack([0.065 * OFFSETS, SKEW]), "\t"),
    "offsets around": pd.DataFrame(SKEW, OFFSETS, OFFSETS).to_csv(),
    "named corner": pd.DataFrame(SKEW, -OFFSETS, OFFSETS).to_csv(index_label="y\\x"),
    "0 in the corner": pd.DataFrame(SKEW, OFFSETS, OFFSETS).to_csv(index_label="0"),
    "numbered counts": lines([range(1, 6), *(300 * SKEW)], ";"),
    "totals": lines(with_totals(SKEW), ","),
    "X,Y,Value": "X,Y,Value\n" + points(SKEW),
    "Value first": pd.read_csv(io.StringIO("X,Y,Value\n" + points(SKEW))).iloc[:, ::-1].to_csv(),
    "row,col": "row\tcol\tweight\n" + points(SKEW, (0, 1), "\t"),
    "numbered points": pd.read_csv(io.StringIO("X,Y,Value\n" + points(SKEW))).to_csv(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_kernel(layout, loaded):
    kernel, _ = loaded(LAYOUTS[layout])
    assert kernel.shape == SKEW.shape
    assert_allclose(kernel, SKEW, rtol=1e-4)


def test_volumes_from_matlab_and_from_points(loaded):
    volume = np.stack([SKEW / 1000, SKEW.T]) / 1.001
    printed = wrapped(volume[0], "h(:,:,1)", 1e-4) + wrapped(volume[1], "h(:,:,2)")
    listed = "X,Y,Z,Value\n" + points(volume, (2, 1, 0))
    for content in printed, listed, mat(h=np.moveaxis(volume, 0, 2)):
        assert_allclose(loaded(content)[0], volume, rtol=1e-4)


def test_points_without_headings_are_read_only_if_their_order_does_not_matter(loaded):
    disc = 1.0 * (ROWS**2 + COLUMNS**2 < 7)[5:-5, 5:-5]
    assert_allclose(loaded(points(disc))[0], disc / disc.sum())
    with pytest.raises(ValueError, match="which axis is which"):
        loaded(points(SKEW))
    with pytest.raises(ValueError, match="holds a, b"):
        loaded(mat(a=SKEW, b=SKEW))


@pytest.mark.parametrize(
    ("kernel", "axes"),
    [
        (gaussian(1.5, 7), None),
        (gaussian(2, 3), None),
        (np.outer([1, 2, 1], [1, 2, 1]), None),
        (np.pad(SKEW, ((6, 5), (4, 3))), None),
        (np.pad(np.ones((4, 4)), 6), None),
        (np.pad(np.ones((1, 5)), 4), None),
        (np.pad(np.eye(5), 4), None),
        (1.0 * (ROWS**2 + COLUMNS**2 < 20), None),
        (separable([bell(1, 4), bell(1, 5), bell(1, 5)]), None),
        (separable([bell(1, 4), bell(1, 5), bell(1, 5)]), (1, 2)),
    ],
)
def test_a_kernel_centred_on_a_corner_is_moved_to_the_middle(kernel, axes, loaded):
    found, said = loaded(npy(np.fft.ifftshift(kernel, axes)))
    assert_allclose(found, kernel / kernel.sum())
    assert "corner" in said


def test_other_kernels_with_light_corners(loaded):
    disc = 1.0 * (ROWS**2 + COLUMNS**2 < 56)
    assert_allclose(loaded(npy(1 - disc))[0], disc / disc.sum())
    assert "corner" not in loaded("1" + " 0" * 29 + " 1")[1]  # a double image
    assert "18 pixels from its middle" in loaded(npy(np.pad(gaussian(1, 3), (0, 25))))[1]
