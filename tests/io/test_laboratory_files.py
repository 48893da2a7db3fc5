"""A volume, a section or a table reads the same in each form that a laboratory saves it in."""

import warnings
import zlib

import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image
from scipy import ndimage

from texgibbs import InputError, InputNote, read_image
from texgibbs.io import read_known, read_labels, read_mask, write_labels
from texgibbs.phases.reconstruction.labelling import labelled

pytestmark = pytest.mark.filterwarnings("ignore::texgibbs.InputNote")

FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(12, 20, 28)), 2)
VOLUME = np.digitize(FIELD, np.quantile(FIELD, [0.3, 0.6])).astype(np.uint8)
SECTION = VOLUME[0]
HEADER = "NDims = 3\nDimSize = 28 20 12\nElementSpacing = 2 2 6\nElementType = MET_SHORT\n"


def slices(path):
    path.mkdir()
    (path / "log.txt").write_text("scanned on Monday")
    Image.fromarray(SECTION[:9]).save(path / "preview.png")
    for index, each in enumerate(VOLUME):
        Image.fromarray(each).save(path / f"core2_s{index + 1}.png")


def metaimage(path):
    path.with_suffix(".raw").write_bytes(VOLUME.astype(">i2").tobytes())
    text = f"{HEADER}ElementByteOrderMSB = True\nElementDataFile = {path.stem}.raw\n"
    path.with_suffix(".mhd").write_text(text, "utf-8-sig", newline="\r\n")


def grid(title, count="1"):
    return lambda path: path.write_text("\n".join([title, count, "facies", *map(str, VOLUME.flat)]))


FORMS = {
    "slices": slices,
    "a.npz": lambda path: np.savez_compressed(path, spacing=[1, 1, 1], volume=VOLUME),
    "a.mat": lambda path: scipy.io.savemat(path, {"name": "core", "volume": VOLUME.astype(float)}),
    "a.mhd": metaimage,
    "a.raw": metaimage,
    "a.mha": lambda path: path.write_bytes(
        f"{HEADER}CompressedData = True\nElementDataFile = LOCAL\n".encode()
        + zlib.compress(VOLUME.astype("<i2").tobytes())
    ),
    "a_28x20x12.raw": VOLUME.tofile,
    "a_12x20x28.RAW": VOLUME.astype("<f4").tofile,
    "a_28x20x12_uint16_be.raw": VOLUME.astype(">u2").tofile,
    "a.gslib": grid("28 20 12 1.0 1.0 1.0"),
    "a.sgems": grid("image 2 (28x20x12)"),
    "a.out": grid("SISIM realizations", "1 28 20 12"),
    "channels.tif": lambda path: tifffile.imwrite(path, VOLUME, imagej=True),
    "one_hot.tif": lambda path: tifffile.imwrite(
        path, np.eye(3, dtype="u1")[VOLUME].transpose(0, 3, 1, 2), imagej=True
    ),
    "times.tif": lambda path: tifffile.imwrite(
        path, np.stack([VOLUME, 2 - VOLUME]), imagej=True, metadata={"axes": "TZYX"}
    ),
    "inverting.tif": lambda path: tifffile.imwrite(
        path, VOLUME, imagej=True, photometric="miniswhite", metadata={"axes": "ZYX"}
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_of_a_volume_gives_its_stored_values(tmp_path, name):
    FORMS[name](tmp_path / name)
    array = read_labels(tmp_path / name)
    assert np.array_equal(array.values[..., 0], VOLUME)
    assert array.spacing == ((6, 2, 2) if name in ("a.mhd", "a.raw", "a.mha") else None)


@pytest.mark.parametrize("name", sorted(set(FORMS) - {"slices", "a.raw", "a.mhd"}))
def test_a_damaged_form_raises_nothing_else(tmp_path, name):
    FORMS[name](file := tmp_path / name)
    file.write_bytes(file.read_bytes()[:301])
    with pytest.raises(InputError, match=name):
        read_labels(file)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.nii", "NIfTI.*Fiji"), ("a.h5", "h5py"), ("a.nii.gz", "unpack"), ("a.raw", "in its name")],
)
def test_other_formats_are_named_with_a_way_out(tmp_path, name, message):
    (tmp_path / name).write_bytes(bytes(500))
    for read in read_labels, read_image:
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)


def test_a_missing_slice_is_noted(tmp_path):
    slices(tmp_path / "s")
    (tmp_path / "s/core2_s10.png").unlink()
    with pytest.warns(InputNote, match="after core2_s9"):
        assert len(read_labels(tmp_path / "s").values) == 11


@pytest.mark.parametrize("save", [np.save, tifffile.imwrite])
def test_three_slices_are_no_colours(tmp_path, save):
    file = tmp_path / ("a.npy" if save is np.save else "a.tif")
    with warnings.catch_warnings(action="ignore"):
        save(file, VOLUME[::4])
    assert np.array_equal(read_labels(file).values[..., 0], VOLUME[::4])


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_spacing_is_read_and_written_back(tmp_path, kind):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "PhysicalSizeZ": 1500}
    metadata = {"spacing": 1.5, "unit": "micron"}
    metadata = sizes | {"PhysicalSizeZUnit": "nm"} if kind == "ome" else metadata
    options = {kind: True, "resolution": (2, 4), "metadata": {"axes": "ZYX"} | metadata}
    tifffile.imwrite(tmp_path / "a.tif", VOLUME, **options)
    for name in "b.tif", "b.vti":
        write_labels(read_labels(tmp_path / "a.tif"), tmp_path / name)
    again = read_labels(tmp_path / "b.tif")
    assert (again.spacing, again.unit) == (pytest.approx((1.5, 0.25, 0.5)), "um")
    assert 'Spacing="0.5 0.25 1.5"' in (tmp_path / "b.vti").read_text()


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_an_inverting_table_is_written_back(tmp_path, suffix):
    tifffile.imwrite(tmp_path / "a.tif", SECTION, photometric="miniswhite")
    [labels], values = labelled([read_labels(tmp_path / "a.tif")], None, None)
    write_labels(values.array(labels), file := tmp_path / f"b.{suffix}")
    assert np.array_equal(read_labels(file).values[..., 0], SECTION)
    assert np.array_equal(Image.open(file).convert("L"), 255 - SECTION)


def test_palette_indices_above_255_stay(tmp_path):
    indices, table = np.array([1, 257, 900], "u2")[SECTION], np.zeros((3, 2**16), "u2")
    table[[0, 1, 2], [1, 257, 900]] = 65535
    tifffile.imwrite(tmp_path / "a.tif", indices, colormap=table)
    [labels], values = labelled([read_labels(tmp_path / "a.tif")], None, None)
    write_labels(values.array(labels), tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert np.array_equal(tiff.asarray(), indices)
        assert np.array_equal(tiff.pages.first.colormap, table)


def test_a_mask_keeps_each_numbered_hole_but_no_noise(tmp_path):
    holes = np.zeros((64, 64), "u1")
    holes[5:15, 5:15], holes[30:40, 20:30], holes[30:50, 30:50], holes[60, 60] = 1, 2, 9, 3
    Image.fromarray(holes).save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "inverting.tif", holes, photometric="miniswhite")
    tifffile.imwrite(tmp_path / "signed.tif", holes.astype("i2"))
    Image.fromarray(holes > 0).convert("L").save(tmp_path / "a.jpg")
    for name in "a.png", "inverting.tif", "signed.tif", "a.jpg":
        assert np.array_equal(read_mask(tmp_path / name), holes > 0), name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("title", ["", "Wells of Ålgård, 2019\n", "Wells\n\n"])
@pytest.mark.parametrize(
    "text",
    [
        "Well,X,Y,Facies\nW1,20,1,0\nW2,4,3,1",
        "y, x, phase\n1, 20, 0\n3, 4, 1",
        "Easting (m);Northing (m);Lithology\n20,0;1,0;0\n4,0;3,0;1",
        "well\tx_m\ty_m\trock\r\nA\t20\t1\t0\r\nB\t4\t3\t1\r\n",
        "1, 20, 0\n3, 4, 1",
        "wells\n3\nX\nY\nfacies\n  20  1  0\n   4  3  1\n",
    ],
)
def test_wells_read_the_same_however_they_were_saved(tmp_path, text, title, encoding):
    (tmp_path / "a.csv").write_bytes((title + text).encode(encoding))
    assert read_known(tmp_path / "a.csv") == [[1, 20, 0], [3, 4, 1]]


def test_the_order_of_a_bare_table_is_said(tmp_path):
    (tmp_path / "a.csv").write_text("1,2,3,0\n")
    with pytest.warns(InputNote, match="read as z,y,x,phase"):
        read_known(tmp_path / "a.csv")
