import imagecodecs
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image

from texgibbs import InputError, InputNote, read_image, write_image

GREY = np.random.default_rng(0).integers(0, 256, (12, 17), np.uint8)
COLOUR = np.random.default_rng(1).integers(0, 256, (12, 17, 3), np.uint8)
DEEP = GREY.astype(np.uint16) * 257


def turned(path):
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(GREY)).save(path, exif=exif)


def with_palette(path):
    image = Image.fromarray(255 - GREY).convert("P")
    image.putpalette(np.arange(256)[::-1].repeat(3).tolist())
    image.save(path)


FORMS = {
    "plain.png": lambda path: Image.fromarray(GREY).save(path),
    "UPPER.BMP": lambda path: Image.fromarray(GREY).save(path),
    "rgb.png": lambda path: Image.fromarray(GREY).convert("RGB").save(path),
    "opaque.png": lambda path: Image.fromarray(GREY).convert("RGBA").save(path),
    "palette.png": with_palette,
    "turned.png": turned,
    "turned.tif": turned,
    "lossless.webp": lambda path: Image.fromarray(GREY).save(path, lossless=True),
    "deep.png": lambda path: Image.fromarray(DEEP).save(path),
    "deep.pgm": lambda path: path.write_bytes(b"P5 17 12 65535\n" + DEEP.astype(">u2").tobytes()),
    "big_endian.tif": lambda path: tifffile.imwrite(path, DEEP, byteorder=">"),
    "signed.tif": lambda path: tifffile.imwrite(path, (DEEP.astype(int) - 2**15).astype(np.int16)),
    "signed8.tif": lambda path: tifffile.imwrite(path, (GREY.astype(int) - 128).astype(np.int8)),
    "float.tif": lambda path: tifffile.imwrite(path, GREY / np.float32(255)),
    "double.tif": lambda path: tifffile.imwrite(path, GREY / 255),
    "inverted.tif": lambda path: tifffile.imwrite(path, 255 - GREY, photometric="miniswhite"),
    "inverted16.tif": lambda path: tifffile.imwrite(path, 65535 - DEEP, photometric="miniswhite"),
    "deep_rgb.tif": lambda path: tifffile.imwrite(path, np.dstack([DEEP] * 3), photometric="rgb"),
    "deep_rgb.png": lambda path: path.write_bytes(imagecodecs.png_encode(np.dstack([DEEP] * 3))),
    "deep_lzw.tif": lambda path: tifffile.imwrite(path, DEEP, compression="lzw"),
    "deep_turned.tif": lambda path: tifffile.imwrite(
        path, np.rot90(DEEP), extratags=[(274, "H", 1, 6)]
    ),
    "planes.tif": lambda path: tifffile.imwrite(
        path, np.stack([DEEP] * 3), photometric="rgb", planarconfig="separate"
    ),
    "cmyk.tif": lambda path: Image.fromarray(GREY).convert("CMYK").save(path),
    "bytes.npy": lambda path: np.save(path, GREY),
    "swapped.npy": lambda path: np.save(path, np.asfortranarray(DEEP.astype(">u2"))),
    "floats.npy": lambda path: np.save(path, np.stack([GREY / 255] * 3)),
}


@pytest.mark.parametrize("name", FORMS)
def test_lossless_forms_of_a_picture_read_bit_for_bit_alike(tmp_path, name):
    FORMS[name](tmp_path / name)
    assert torch.equal(read_image(tmp_path / name), torch.from_numpy(GREY)[None, None] / 255)


@pytest.mark.parametrize(
    ("shape", "bits"),
    [
        ((1, 1, 5, 7), 8),
        ((1, 3, 5, 7), 8),
        ((1, 1, 5, 7), 16),
        ((1, 3, 5, 7), 16),
        ((1, 1, 1, 7), 8),
    ],
)
def test_what_is_written_is_read_back(tmp_path, shape, bits):
    image = torch.randint(2**bits, shape, generator=torch.Generator().manual_seed(0)) / (
        2**bits - 1
    )
    write_image(image, tmp_path / "a.png", bits=bits)
    assert torch.equal(read_image(tmp_path / "a.png"), image)


@pytest.mark.parametrize("save", [imagecodecs.imwrite, tifffile.imwrite])
def test_a_narrow_deep_picture_saved_as_rgb_keeps_its_depth(tmp_path, save):
    narrow, path = GREY.astype(np.uint16) + 291, tmp_path / "a.png"  # the name does not matter
    save(path, np.dstack([narrow] * 3))
    np.testing.assert_allclose(read_image(path)[0, 0] * 65535, narrow, atol=0.01)


@pytest.mark.parametrize("channels", [1, 3])
def test_a_deep_tiff_is_written_exactly(tmp_path, channels):
    values = np.random.default_rng(2).integers(0, 2**16, (1, channels, 12, 17))
    write_image(torch.from_numpy(values / 65535), tmp_path / "a.tif", bits=16)
    saved = tifffile.imread(tmp_path / "a.tif")
    assert saved.dtype == np.uint16
    np.testing.assert_array_equal(np.atleast_3d(saved), values[0].transpose(1, 2, 0))


def test_one_bit_pictures_are_black_and_white(tmp_path):
    Image.fromarray(GREY > 99).save(tmp_path / "a.pbm")
    assert (read_image(tmp_path / "a.pbm")[0, 0].numpy() == (GREY > 99)).all()


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        (
            "a.png",
            lambda path: Image.fromarray(np.dstack([COLOUR, GREY])).save(path),
            "transparency",
        ),
        (
            "a.tif",
            lambda path: Image.fromarray(COLOUR).save(
                path, save_all=True, append_images=[Image.fromarray(GREY)]
            ),
            "first",
        ),
        ("a.npy", lambda path: np.save(path, COLOUR * 2.0 - 7), "mapped onto"),
    ],
)
def test_what_is_left_out_or_rescaled_gets_a_note(tmp_path, name, save, message):
    save(tmp_path / name)
    with pytest.warns(InputNote, match=message):
        image = read_image(tmp_path / name)
    np.testing.assert_allclose(image[0].permute(1, 2, 0), COLOUR / 255, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["plain.png", "big_endian.tif", "double.tif", "bytes.npy", "deep.pgm"]
)
def test_a_truncated_file_is_refused(tmp_path, name):
    FORMS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        read_image(path)


def test_nans_and_huge_pictures_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.where(GREY > 9, 0.5, np.nan))
    with pytest.raises(InputError, match="NaN"):
        read_image(tmp_path / "a.npy")
    (tmp_path / "a.pgm").write_bytes(b"P5 12000 12000 255\n")
    with pytest.raises(InputError, match="megapixels"):
        read_image(tmp_path / "a.pgm")
