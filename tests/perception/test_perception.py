import numpy as np
import pytest
import torch
from scipy import ndimage
from truth import seeded

from texgibbs import FilterBank, InputError, LocalHistograms, example_image
from texgibbs.perception import TextureClassifier, discriminate, segment, texture_gradient
from texgibbs.perception.classification import cut_tiles
from texgibbs.perception.stimuli import figure_on_ground, micropattern_field, texture_pair


@pytest.mark.parametrize("window", [(5, 5), (4, 7), (1, 13)])
def test_local_histograms_equal_direct_counts(window):
    image, kernel = (
        torch.rand(1, 1, 11, 13, generator=seeded()),
        torch.randn(3, 5, generator=seeded(1)),
    )
    edges = torch.tensor([[-1.0, 0.0, 0.7]])
    got = LocalHistograms(FilterBank([kernel]), edges, window)(image)[0, 0]
    bins = np.digitize(ndimage.correlate(image[0, 0], kernel, mode="reflect"), edges[0])
    for y, x in np.ndindex(11, 13):
        top, left = y - window[0] // 2, x - window[1] // 2
        part = bins[max(0, top) : top + window[0], max(0, left) : left + window[1]]
        np.testing.assert_allclose(
            got[:, y, x], np.bincount(part.ravel(), minlength=4) / part.size, atol=1e-6
        )


def test_the_gradient_at_a_step_equals_values_worked_by_hand():
    image = (torch.arange(20) >= 10).float().expand(1, 1, 8, 20)
    gradient = texture_gradient(
        LocalHistograms(FilterBank([[[1.0]]]), torch.tensor([[0.5]]), 4), image
    )
    assert not gradient[0, 0].any()
    # Two columns off the step, (1, 0) meets (½, ½): ¼ / 1½ + ¼ / ½.
    assert gradient[0, 1, 3, [5, 8, 10]].tolist() == pytest.approx([0, 2 / 3, 2])


def mean_score(left, right):
    generator = seeded()
    pairs = [texture_pair(left, right, rotation=180, generator=generator) for _ in range(6)]
    return np.mean([discriminate(each).score for each in pairs])


def test_identical_halves_score_about_zero_and_different_ones_do_not():
    assert abs(mean_score("plus", "plus")) < 0.004
    assert abs(mean_score("R", "mirrored R")) < 0.004
    assert mean_score("plus", "circle") > 0.03


def test_two_images_meet_at_the_first_ones_edge():
    result = discriminate(example_image("grass")[..., :90], example_image("brick")[..., :200, :])
    assert abs(result.peaks[0] - 90) <= 2
    assert result.score > 0.1


def test_a_figure_has_two_borders():
    result = discriminate(figure_on_ground("plus", "circle", generator=seeded()), borders=(84, 168))
    assert result.score > 0.03
    assert result.rivals[0] < 84 < 168 < result.rivals[1]


def test_stimuli_are_drawn_as_documented():
    assert (micropattern_field("plus", 28, jitter=0) == 0).sum() == 4 * 17
    bars = (
        micropattern_field(
            [[(-1, 0), (1, 0)]], 60, element=5, layout="scattered", generator=seeded()
        )
        == 0
    )
    assert bars.sum() == 5 * (bars & ~bars.roll(1, 3)).sum() > 0


@pytest.mark.parametrize("colour", [False, True])
def test_segmentation_finds_a_slanted_border_far_within_the_window(colour):
    y, x = torch.meshgrid(torch.arange(150), torch.arange(170), indexing="ij")
    truth, grass = x > 50 + 0.4 * y, example_image("grass")[..., :150, :170]
    other = example_image("brick")[..., :150, :170]
    if colour:
        grass, other = (
            grass * torch.tensor(tint).view(3, 1, 1) for tint in ([1, 0.7, 0.8], [0.7, 0.85, 0.8])
        )
    result = segment(torch.where(truth, other, grass), 2, generator=seeded())
    assert (result.labels != truth).sum() / 150 < 5  # pixels astray in a row
    boundaries = segment(torch.where(truth, other, grass), generator=seeded()).boundaries
    assert boundaries.any(1).all()
    assert (x - 50 - 0.4 * y)[boundaries].abs().mean() < 4


@pytest.mark.parametrize("name", ["grass", "brick"])
def test_one_photograph_has_no_boundary(name):
    assert not segment(example_image(name)[..., :150, :170], generator=seeded()).boundaries.any()


def test_two_flat_halves_are_two_textures():
    labels = segment(
        (torch.arange(80) >= 40).float().expand(60, 80), "auto", generator=seeded()
    ).labels
    assert labels.unique().tolist() == [0, 1] and labels[30, [30, 50]].tolist() == [0, 1]


def test_boundaries_follow_the_border_between_two_even_textures():
    y, x = torch.meshgrid(torch.arange(150), torch.arange(170), indexing="ij")
    noise = torch.rand(1, 1, 150, 170, generator=seeded())
    streaks = (noise + noise.roll(1, 2) + noise.roll(2, 2)) / 3
    boundaries = segment(torch.where(x > 50 + 0.4 * y, streaks, noise)).boundaries
    assert boundaries.any(1).all()
    assert (x - 50 - 0.4 * y)[boundaries].abs().mean() < 4


def test_the_images_border_is_no_edge():
    result = segment(torch.rand(1, 1, 150, 150, generator=seeded()))
    assert not result.boundaries.any()
    assert result.gradient[:10].mean() < result.gradient[40:110].mean()


def test_held_out_tiles_are_classified():
    images = {name: example_image(name) for name in ("grass", "gravel", "brick")}
    classifier = TextureClassifier({name: image[:, :, :128] for name, image in images.items()})
    for name, image in images.items():
        assert classifier.predict(cut_tiles(image[:, :, 128:], 32, 32, name)).count(name) >= 29


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: segment(image, 1), "regions"),
        (lambda image: segment(image, window=65), "larger than"),
        (lambda image: discriminate(image, window=65), "larger than"),
        (discriminate, "smaller window"),
        (lambda image: TextureClassifier({"one": image}), "fewer than two"),
        (lambda image: TextureClassifier({"a": image, "b": image}, tile=65), "larger than"),
    ],
)
def test_bad_arguments_are_named(gravel, call, message):
    with pytest.raises(InputError, match=message):
        call(gravel)
