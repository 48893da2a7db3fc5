import pytest
import torch
from truth import random_model, seeded

from texgibbs import GibbsSampler, InputError, native

MODEL = random_model([[[1.0, -1.0]]], 4)
BLANK = torch.zeros(1, 1, 4, 6, dtype=torch.uint8)


def test_the_start_and_the_global_generator_are_left_alone():
    state = torch.get_rng_state()
    # With no potentials, an unseeded sweep leaves 24 pixels blank once in 10¹⁴.
    sampler = GibbsSampler(random_model([[[1.0, -1.0]]], 4, strength=0), BLANK)
    sampler.sweep(2)
    assert sampler.images.any()
    assert not BLANK.any()
    assert torch.equal(state, torch.get_rng_state())


def test_without_the_kernel_auto_falls_back_and_native_says_why(monkeypatch):
    monkeypatch.setattr(native, "_module", None)
    assert GibbsSampler(MODEL, BLANK, generator=seeded()).backend == "torch"
    with pytest.raises(InputError, match="Install gcc"):
        GibbsSampler(MODEL, BLANK, backend="native")


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        (BLANK + 4, {}, "levels from 0 to 3"),
        (BLANK[0], {}, "batch, 1, H, W"),
        (BLANK, {"fixed": torch.zeros(3, 3)}, "mask"),
        (BLANK, {"backend": "fast"}, "no backend"),
        (BLANK, {"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_named(images, options, message):
    with pytest.raises(InputError, match=message):
        GibbsSampler(MODEL, images, **options)
