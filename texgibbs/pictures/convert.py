"""From arrays, tensors and PIL images to the one form that the library works on."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from PIL import Image, ImageOps
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.pictures.colour import check_shape
from texgibbs.pictures.masks import painted

Picture = Tensor | NDArray | Image.Image
CHANNELS = 1, 3, 4  # grey, RGB and RGBA
WHITES = {torch.bool: 1, torch.uint8: 255, torch.uint16: 65535}


def as_images(picture: Picture, name: str = "image", bounded: bool = True) -> Tensor:
    """`(batch, 1 or 3, H, W)` float32 from any form that docs/library.md lists.

    Floats must lie in [0, 1], unless they need not be `bounded`.
    """
    images = channels_first(as_tensor(picture, name), name)
    if not images.is_floating_point():
        values = images.float()
        if images.dtype not in WHITES and not ((values == 0) | (values == 1)).all():
            raise InputError(
                f"The {name} holds {images.dtype}, which does not say what white is; "
                "convert it to uint8, to uint16, or to floats in [0, 1]."
            )
        images = values / WHITES.get(images.dtype, 1)
    if images.shape[1] == 4:
        if images[:, 3].min() < 1:
            raise InputError(
                f"The {name} has transparency, or four channels; give its grey or RGB alone."
            )
        images = images[:, :3]
    if bounded:
        check_values(images, name)
    return images.float().contiguous()


def as_planes(picture: Picture) -> Tensor:
    """`as_images`, but a 4-D tensor of floats stays as it is, with any channels and values."""
    if isinstance(picture, Tensor) and picture.ndim == 4 and picture.is_floating_point():
        check_finite(picture)
        return picture
    return as_images(picture)


def as_texture(picture: Picture) -> Tensor:
    """`as_images`, for a picture that must not be flat."""
    images = as_images(picture)
    check_picture(images)
    return images


def as_batches(pictures: Picture | Sequence[Picture]) -> list[Tensor]:
    """`as_images` of one picture, or of each of several."""
    several = isinstance(pictures, Sequence) and not isinstance(pictures, str)
    return [as_images(each) for each in (pictures if several else [pictures])]  # type: ignore[arg-type, union-attr]


def as_mask(mask: Picture) -> Tensor:
    """`(H, W)`: true where a mask of any type, in any one colour or in alpha, is `painted`."""
    if (given := as_tensor(mask, "mask")).dtype == torch.bool and given.ndim == 2:
        return given.clone()
    planes = channels_first(given, "mask").float()
    if len(planes) > 1 or not planes.isfinite().all():
        raise InputError("The mask holds several pictures, or NaNs; give one (H, W) mask.")
    return painted(planes[0])


def as_tensor(given: Picture, name: str) -> Tensor:
    """A tensor with the same values and no gradient. A PIL image is `(1, C, H, W)`."""
    if isinstance(given, Tensor):
        return given.detach()
    if isinstance(given, Image.Image):
        pixels = pillow_pixels(given)
        if pixels.shape[2] == 4 and pixels[..., 3].min() == 1:
            pixels = pixels[..., :3]
        if pixels.shape[2] == 3 and (pixels == pixels[..., :1]).all():
            pixels = pixels[..., :1]
        given = pixels.transpose(2, 0, 1)[None]
    try:
        array = np.asarray(given)
        # The copy is for torch, which takes neither reversed strides nor foreign byte order.
        return torch.from_numpy(np.array(array, array.dtype.newbyteorder("="), order="C"))
    except (TypeError, ValueError):
        raise InputError(
            f"The {name} is a {type(given).__name__}; give a tensor, an array of numbers or a "
            "PIL image. texgibbs.read_image opens a file."
        ) from None


def pillow_values(image: Image.Image) -> tuple[NDArray, int, NDArray | None]:
    """Upright `(H, W, 1, 3 or 4)` values, the value of white, and any palette that they index."""
    upright = ImageOps.exif_transpose(image)
    if upright.mode[0] in "IF":  # `convert` would clip these to 255
        return np.asarray(upright)[..., None], 1 if upright.mode == "F" else 65535, None
    if upright.has_transparency_data:
        return np.asarray(upright.convert("RGBA")), 255, None
    if upright.mode == "P":
        palette = np.array(upright.getpalette(), np.uint8).reshape(-1, 3)
        spare = max(0, int(np.asarray(upright).max()) + 1 - len(palette))
        return np.asarray(upright)[..., None], 255, np.pad(palette, ((0, spare), (0, 0)))
    opaque = upright.convert("L" if upright.mode in ("1", "L") else "RGB")
    return np.atleast_3d(np.asarray(opaque)), 255, None


def pillow_pixels(image: Image.Image) -> NDArray:
    """Upright `(H, W, channels)` greys, RGB or RGBA, in which white is 1."""
    values, white, palette = pillow_values(image)
    return (values if palette is None else palette[values[..., 0]]) / np.float32(white)


def channels_first(values: Tensor, name: str) -> Tensor:
    """`(batch, channels, H, W)`, from any layout in which the channels can be told."""
    if values.numel() and not values.is_complex():
        if values.ndim == 2:
            return values[None, None]
        if values.ndim == 4 and values.shape[1] in (1, 3):
            return values
        if values.ndim in (3, 4):
            batch = values if values.ndim == 4 else values[None]
            first, last = batch.shape[1] in CHANNELS, batch.shape[3] in CHANNELS
            if first != last:
                return batch if first else batch.permute(0, 3, 1, 2)
    raise InputError(
        f"The {name} has shape {tuple(values.shape)}, in which no one axis holds 1 or 3 real "
        "channels; give (H, W), (H, W, 3) or (batch, 1 or 3, H, W)."
    )


def check_values(images: Tensor, name: str = "image") -> None:
    """Raise an `InputError` unless `images` are `(batch, 1 or 3, H, W)` floats in [0, 1]."""
    check_shape(images)
    ends = torch.stack(images.aminmax()) if images.is_floating_point() else images
    if not images.is_floating_point() or not ((ends > -1e-4) & (ends < 1 + 1e-4)).all():
        raise InputError(f"The {name} must hold floats in [0, 1], without NaNs; rescale it.")


def check_finite(images: Tensor) -> None:
    """Raise an `InputError` for NaNs, which would otherwise fall into some bin."""
    if images.is_floating_point() and not images.is_meta and not images.isfinite().all():
        raise InputError("The image holds NaNs or infinities; replace them with numbers.")


def check_picture(images: Tensor) -> None:
    """Raise an `InputError` unless `images` are pictures that a model can be fitted to."""
    check_values(images)
    if (images.amax((0, 2, 3)) == images.amin((0, 2, 3))).all():
        raise InputError("The image is one flat colour; give a picture of a texture.")
