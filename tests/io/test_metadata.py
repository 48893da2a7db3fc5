"""What GDAL, ImageJ, GSLIB and VTK say about values means the same in every view of a file."""

import base64
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from texgibbs import InputNote, read_image
from texgibbs.evidence.points import in_sites
from texgibbs.io import read_labels, write_labels
from texgibbs.io.images import read_scan
from texgibbs.pictures.labels import LabelArray, PhaseValues, Place
from texgibbs.pictures.outside import border_region

RANDOM = np.random.default_rng(0)
FIELD = ndimage.gaussian_filter(RANDOM.normal(size=(96, 80)), 2)
LABELS = np.digitize(FIELD, [-0.05, 0.05]).astype("u1")
GREYS = (128 + 40 * FIELD / FIELD.std()).clip(0, 255).astype("u1")
GAP = np.add(*np.indices(LABELS.shape)) < 20


def no_data(dtype, text, value):
    def write(path):
        values = np.where(GAP, value, LABELS.astype(float)).astype(dtype)
        tifffile.imwrite(path, values, extratags=[(42113, "s", 0, text)])

    return write


def mask_page_and_overviews(path):
    with tifffile.TiffWriter(path) as file:
        for step in 1, 2:
            file.write(LABELS[::step, ::step], subfiletype=step - 1, metadata=None)
            file.write(~GAP[::step, ::step], subfiletype=step + 3, photometric=4, metadata=None)


def mask_beside(path):
    tifffile.imwrite(path, LABELS)
    tifffile.imwrite(f"{path}.msk", ~GAP * np.uint8(255))


def no_data_beside(path):
    tifffile.imwrite(path, np.where(GAP, 9, LABELS))
    path.with_name("a.tif.aux.xml").write_text("<NoDataValue>9.00000000000000E+00</NoDataValue>")


def alpha(path):
    Image.fromarray(np.dstack([LABELS, ~GAP * np.uint8(255)])).save(path)


@pytest.mark.filterwarnings("ignore:.*spans")
@pytest.mark.parametrize(
    "write",
    [
        no_data("f4", "-3.4028234663852886e+38", np.finfo("f4").min),
        no_data("f4", "-3.40282e+38", np.finfo("f4").min),
        no_data("f8", "-3.40282e+38", np.finfo("f4").min),
        no_data("f4", "-1.#QNAN", np.nan),
        no_data("f4", "32767", 32767),
        no_data("f4", "-999.9", -999.9),
        no_data("i2", "-9999.0", -9999),
        *(mask_page_and_overviews, mask_beside, no_data_beside, alpha),
    ],
)
def test_missing_sites_are_missing_in_every_view(write, tmp_path):
    write(path := tmp_path / "a.tif")
    labels = read_labels(path)
    assert np.array_equal(labels.missing, GAP)
    assert np.array_equal(labels.values[~GAP, 0], LABELS[~GAP])
    assert np.array_equal(read_scan(path)[0].image[0, 0].isnan(), GAP)


def test_a_no_data_value_that_the_type_cannot_hold_marks_nothing(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", LABELS, extratags=[(42113, "s", 0, "-9999")])
    assert read_labels(tmp_path / "a.tif").missing is None


RAMP = np.stack([np.interp(range(256), [0, 90, 255], each) for each in np.eye(3) * 255])
SCALED = '<Item name="OFFSET" role="offset">-3</Item><Item name="SCALE" role="scale">0.5</Item>'


@pytest.mark.filterwarnings("ignore:.*table for display")
@pytest.mark.parametrize(
    ("options", "curve"),
    [
        ({"colormap": RAMP.astype("u2") * 257}, lambda x: x),
        ({"colormap": RANDOM.integers(0, 65536, (3, 256), "u2")}, lambda x: x),
        ({"imagej": True, "metadata": {"cf": 0, "c0": -100, "c1": 2.5}}, lambda x: 2.5 * x - 100),
        ({"imagej": True, "metadata": {"cf": 5, "c0": 2, "c1": 2}}, lambda x: 2 * x**2),
        ({"extratags": [(42112, "s", 0, SCALED)]}, lambda x: x / 2 - 3),
    ],
)
def test_values_are_calibrated_and_never_replaced_by_their_display(options, curve, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", GREYS, **options)
    scan, wanted = read_scan(path)[0], curve(1.0 * GREYS)
    np.testing.assert_allclose(read_labels(path).values[..., 0], wanted)
    np.testing.assert_allclose(scan.low + scan.span * scan.image[0, 0], wanted, 1e-5, 1e-3)


def test_imagejs_signed_numbers_are_signed(tmp_path):
    signed, calibration = GREYS * np.int16(10) - 1000, {"cf": 0, "c0": -32768.0, "c1": 1.0}
    stored = (signed + np.int32(32768)).astype("u2")
    tifffile.imwrite(tmp_path / "a.tif", stored, imagej=True, metadata=calibration)
    found = read_labels(tmp_path / "a.tif").values[..., 0]
    assert found.dtype == np.int16 and np.array_equal(found, signed)


def test_a_quantised_photograph_keeps_its_colours(tmp_path):
    colours = np.dstack([GREYS, GREYS[::-1], GREYS // 2])
    Image.fromarray(colours).quantize().save(tmp_path / "a.png")
    assert (
        abs(read_image(tmp_path / "a.png")[0].permute(1, 2, 0).numpy() * 255 - colours).mean() < 4
    )


@pytest.mark.filterwarnings("ignore:.*is read as")
@pytest.mark.parametrize(
    ("name", "dtype", "values"),
    [
        *((name, "<u2", LABELS * 500.0) for name in ("Berea", "Be_foil", "big_rock", "a_beam")),
        *((name, ">u2", LABELS * 500.0) for name in ("a_be", "a_BigEndian", "a_msb")),
        *(("a", order, 20000 + 9000 * FIELD) for order in ("<u2", ">u2")),
    ],
)
def test_byte_order(name, dtype, values, tmp_path):
    values.astype(dtype).tofile(path := tmp_path / f"{name}_80x96_uint16.raw")
    assert np.array_equal(read_labels(path).values[..., 0], values.astype(dtype))


@pytest.mark.parametrize("gap", [-99, -999.25, -9999999, -997799, 1e21])
@pytest.mark.parametrize(
    "header", ["80 96 1 2.5 4 1 0 0 0\n1", "run 7\n1 80 96 1 -10.5 300 0.5 2.5 4 1 1"]
)
def test_grids_have_their_gaps_and_their_spacing(header, gap, tmp_path):
    values = np.where(GAP, gap, 1.0 * LABELS).ravel()
    np.savetxt(tmp_path / "a.gslib", values, "%.9g", header=f"{header}\nfacies", comments="")
    found = read_labels(tmp_path / "a.gslib")
    assert np.array_equal(found.missing, GAP) and found.spacing == (4, 2.5)


def test_a_number_among_its_like_is_data(tmp_path):
    np.savetxt(tmp_path / "a.gslib", np.arange(-99, -3), header="12 8 1\n1\nv", comments="")
    assert read_labels(tmp_path / "a.gslib").missing is None


@pytest.mark.parametrize("suffix", ["tif", "npy", "vti"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize("shape", [(9, 10, 1), (9, 10, 3), (8, 9, 10, 1), (8, 9, 10, 3)])
def test_what_is_written_is_read(shape, dtype, suffix, tmp_path):
    values, spacing = (
        RANDOM.integers(0, 200, shape).astype(dtype),
        (3.0, 2.0, 0.5)[1 - len(shape) :],
    )
    write_labels(LabelArray(values, spacing=spacing, unit="Å"), path := tmp_path / f"a.{suffix}")
    found = read_labels(path)
    assert found.values.dtype == dtype and np.array_equal(found.values, values)
    assert suffix == "npy" or found.spacing == spacing
    if suffix == "tif":
        with tifffile.TiffFile(path) as file:
            assert found.unit == "Å" and file.imagej_metadata["unit"] == r"\u00C5"
            deep = shape[-1] == 3 and dtype != "u1"
            assert (file.imagej_metadata.get("mode") == "composite") == deep


@pytest.mark.parametrize("encoding", ["raw", "base64"])
def test_paraviews_compressed_points_are_read(encoding, tmp_path):
    blocks = [zlib.compress(each.tobytes()) for each in np.split(LABELS, 2)]
    sizes = np.array([2, LABELS.size // 2, 0, *map(len, blocks)], "<u4").tobytes()
    parts = map(bytes if encoding == "raw" else base64.b64encode, (sizes, b"".join(blocks)))
    head = (
        '<VTKFile compressor="vtkZLibDataCompressor"><ImageData WholeExtent="0 79 0 95 0 0"><Piece>'
        '<PointData><DataArray type="UInt8" format="appended" offset="0"/></PointData></Piece>'
        f'</ImageData><AppendedData encoding="{encoding}">\n _'
    )
    (tmp_path / "a.vti").write_bytes(head.encode() + b"".join(parts) + b"</AppendedData></VTKFile>")
    assert np.array_equal(read_labels(tmp_path / "a.vti").values[..., 0], LABELS)


def test_a_map_keeps_its_place(tmp_path):
    keys = 1, 1, 0, 2, 1025, 0, 1, 2, 3076, 0, 1, 9001  # places are cells' centres, in metres
    tags = [(33550, "d", 3, (10, 20, 0)), (33922, "d", 6, (0, 0, 0, 105, 4990, 0))]
    tifffile.imwrite(tmp_path / "a.tif", LABELS, extratags=[*tags, (34735, "H", 12, keys)])
    write_labels(read_labels(tmp_path / "a.tif"), tmp_path / "b.tif")
    Image.fromarray(LABELS).save(tmp_path / "c.png")
    (tmp_path / "c.pgw").write_text("10\n0\n0\n-20\n105\n4990\n")
    for name in "a.tif", "b.tif", "c.png":
        found = read_labels(tmp_path / name)
        assert (found.place["y"], found.place["x"], found.spacing) == (5000, 100, (20, 10))
        assert found.unit == ("" if name == "c.png" else "m")


@pytest.mark.parametrize("origin", [None, [5000, 100], [4400, 100]])
def test_the_northern_well_is_in_the_top_row(origin):
    place = Place(y=5000, x=100, projection={})
    values = PhaseValues([[0], [1]], "uint8", spacing=(20, 10), place=place)
    sites, found = in_sites([[4999, 125, 1], [4401, 100, 0]], origin, values, (30, 40))
    assert sites == [[0, 2, 1], [29, 0, 0]] and found == place


@pytest.mark.parametrize(("width", "value", "strip"), [(4, 255, 0), (1, 9, 0), (3, 255, 14)])
@pytest.mark.parametrize("picture", [(LABELS > 0) * np.uint8(255), GREYS])
def test_a_frame_and_a_scale_bar_are_no_specimen(picture, width, value, strip):
    padding = (width, width + strip), (width, width)
    framed = np.pad(picture, padding, constant_values=value)
    if strip:
        framed[-11:-8, 40:70] = 0
    wanted = np.pad(np.zeros(picture.shape, bool), padding, constant_values=True)
    assert np.array_equal(border_region(framed[..., None])[0], wanted)


def test_an_unknown_calibration_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREYS, imagej=True, metadata={"cf": 21})
    with pytest.warns(InputNote, match="calibration"):
        assert np.array_equal(read_labels(tmp_path / "a.tif").values[..., 0], GREYS)
