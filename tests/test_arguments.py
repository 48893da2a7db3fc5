"""The library takes pictures as people hold them, and no argument goes unheard."""

import numpy as np
import pytest
import torch
from PIL import Image
from truth import seeded

import texgibbs
from texgibbs import InputError, InputNote, Learner, Observer, perception, sketch
from texgibbs.methods.pair_candidates import first_estimate
from texgibbs.models import ising
from texgibbs.pictures.convert import as_images, as_mask

GREY = (texgibbs.example_image()[0, 0, :40, :48] * 255).round().byte().numpy()
RGB = np.stack([GREY, GREY[::-1], 255 - GREY], -1)
FEW = ["intensity", "Dx"]


def forms(pixels):
    clean = torch.from_numpy(np.atleast_3d(pixels)).permute(2, 0, 1)[None] / 255
    held = [pixels, pixels / 255, pixels[None, ..., None] if pixels.ndim == 2 else pixels[None]]
    held += [(pixels.astype(np.uint16) * 257).astype(">u2"), pixels[::-1].copy()[::-1]]
    held += [torch.from_numpy(pixels), clean[0].double(), clean.clone().requires_grad_()]
    held += [Image.fromarray(pixels), Image.fromarray(pixels).convert("RGBA")]
    return clean, held


@pytest.mark.parametrize("pixels", [GREY, RGB], ids=["grey", "colour"])
def test_all_forms_of_a_picture_are_one(pixels):
    clean, held = forms(pixels)
    for each in held:
        torch.testing.assert_close(as_images(each), clean, atol=1e-7, rtol=0)


CALLS = {
    "frame": lambda x: texgibbs.fit_frame(x, FEW, steps=2, generator=seeded()).images,
    "csa": lambda x: texgibbs.fit_csa(x, select=1, steps=2, generator=seeded()).images,
    "spectral": lambda x: (
        texgibbs.fit_spectral([x], FEW, steps=2, start=x, generator=seeded()).images
    ),
    "field": lambda x: texgibbs.GibbsModel.from_exemplar(x, FEW).target,
    "blend": lambda x: texgibbs.blend(ising(0.1), ising(0.3), x, sweeps=1, generator=seeded()),
    "local": lambda x: perception.texture_gradient(texgibbs.LocalHistograms.fit(x, FEW, 5), x),
    "discriminate": lambda x: perception.discriminate(x, x, window=9).profile,
    "segment": lambda x: perception.segment(x, filters=FEW, window=9).gradient,
    "classify": lambda x: perception.TextureClassifier({"a": x, "b": [x]}, FEW)(x),
    "sketch": lambda x: torch.tensor(sketch.matching_pursuit(x, atoms=3).explained(x)),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_every_entry_takes_them(call):
    wanted = call(forms(GREY)[0])
    for each in GREY, torch.from_numpy(GREY / 255), Image.fromarray(GREY):
        torch.testing.assert_close(call(each), wanted)


@pytest.mark.parametrize(
    ("picture", "message"),
    [
        (GREY.astype(np.int64), "what white is"),
        (GREY.astype(float), r"\[0, 1\]"),
        (np.stack([GREY] * 5), "shape"),
        (RGB[:3], "shape"),
        (np.dstack([RGB, GREY]), "transparency"),
        ("a.png", "read_image"),
    ],
)
def test_what_is_ambiguous_is_refused(picture, message):
    with pytest.raises(InputError, match=message):
        texgibbs.fit_csa(picture)


def test_all_forms_of_a_mask_are_one():
    hole = GREY > 128
    red = np.dstack([hole, 0 * hole, 0 * hole]).astype(np.uint8) * 255
    for each in hole, hole.astype(np.uint8), 255.0 * hole, 1 * hole, red, Image.fromarray(hole):
        assert torch.equal(as_mask(each), torch.from_numpy(hole))


def test_an_image_on_another_scale_is_not_written(tmp_path):
    image = torch.from_numpy(GREY) / 255
    for wrong in 255 * image, 2 * image - 1.2:
        with pytest.raises(InputError, match="rescale"):
            texgibbs.write_image(wrong, tmp_path / "a.png")
    with pytest.warns(InputNote, match="clipped"):
        texgibbs.write_image(255 * image * (image > 0.7), tmp_path / "a.png")
    texgibbs.write_image(RGB / 255, tmp_path / "a.png")
    assert torch.equal(texgibbs.read_image(tmp_path / "a.png"), as_images(RGB))


@pytest.mark.parametrize(
    "function",
    [
        texgibbs.fit_spectral,
        texgibbs.fit_frame,
        texgibbs.fit_csa,
        texgibbs.fit_designed,
        texgibbs.blend,
    ],
)
def test_unknown_arguments_are_named_with_their_fix(function):
    advice = "" if function is texgibbs.fit_designed else r".*\.to\(device\)"  # it has no input
    with pytest.raises(InputError, match="manual_seed.*mean samples" + advice):
        function(GREY, seed=1, sampels=4, device="cuda")
    with pytest.raises(InputError, match="backend"):
        function(GREY, backend="quick")


class Learners(Observer, list):
    def end(self, loop):
        if isinstance(loop, Learner):
            self.append(loop)


def test_a_large_frame_picture_takes_the_rule_the_rate_and_the_tolerance():
    for tolerance in 0.5, 1e-6:
        seen, options = Learners(), {"rule": "paper", "rate": 0.7, "tolerance": tolerance}
        fit = texgibbs.fit_frame(
            GREY, FEW, size=(130, 140), steps=20, generator=seeded(), observers=[seen], **options
        )
        large = [each for each in seen if each.best.shape[2:] == (130, 140)]
        assert {(type(each.rule).__name__, each.rate) for each in large} == {("Plain", 0.7)}
        assert fit.converged == (fit.figures["steps"] < 20) == (tolerance == 0.5)


def test_pursuit_of_pairs_takes_the_published_step():
    seen = Learners()
    texgibbs.fit_csa(GREY, select=3, steps=40, rule="paper", generator=seeded(), observers=[seen])
    first, second = (each for each in seen if each.name == "pursuit")
    assert first.rate == first_estimate(first.model)[1]
    assert second.schedule(1) == 1 / (1 + 0.001 * (first.step + 1))
