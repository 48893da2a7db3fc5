import numpy as np
import pytest
import torch
from scipy.cluster.vq import vq
from scipy.spatial.distance import cdist
from truth import seeded

from texgibbs import InputError, JointHistogram
from texgibbs.histograms.clusters import main_directions, nearest
from texgibbs.matching.joint.native_transport import NativeTransport
from texgibbs.matching.joint.pipeline import layers
from texgibbs.matching.joint.transport import Moves, Transport
from texgibbs.models.exemplars import Exemplars
from texgibbs.pictures.resampling import blurred, resampled


def windows_of(image, side=3):
    return Exemplars([image], True).patches((side, side), 10**6, seeded())


def test_nearest_agrees_with_scipy():
    points, centres, costs = (
        torch.randn(*s, generator=seeded(s[0])) for s in [(900, 5), (300, 5), (300,)]
    )
    wanted = (cdist(points, centres, "sqeuclidean") + costs.numpy()).argmin(1)
    assert np.array_equal(nearest(points, centres, costs), wanted)


def test_a_cells_main_direction_is_its_long_axis():
    offsets = torch.randn(40, 3, generator=seeded()) * 0.1
    offsets[:20, 0] *= 30
    offsets[20:, 2] *= 30
    directions, deviations = main_directions(offsets, torch.arange(40) // 20, 2, 2)
    assert min(directions[0, 0, 0].abs(), directions[1, 0, 2].abs()) > 0.99
    assert deviations[0, 0] == pytest.approx(float(offsets[:20, 0].norm()) / 20**0.5, rel=0.02)


def test_few_kinds_of_window_are_counted_exactly():
    image = (torch.rand(1, 1, 30, 30, generator=seeded()) < 0.2).float()
    windows = windows_of(image)
    counts = np.unique(windows.flatten(1), axis=0, return_counts=True)[1]
    module = JointHistogram.from_windows(windows, 512)
    for frequencies in module.target, module(image.roll(7, 3))[0]:
        np.testing.assert_allclose(np.sort(frequencies), np.sort(counts) / 900, atol=1e-6)


def test_hard_bins_are_scipys_cells_and_soft_ones_approach_them(gravel):
    module, other = JointHistogram.from_windows(windows_of(gravel), 20), gravel.mT.contiguous()
    points = (windows_of(other) - module.mean).flatten(1) @ module.axes.flatten(1).T
    cells = vq(points * module.weights, module.centres * module.weights)[0]
    hard = module(other)[0]
    np.testing.assert_allclose(hard, np.bincount(cells, minlength=20) / 4096, atol=1e-3)
    module.softness = 0.01
    soft = module(other.requires_grad_())[0]
    assert (soft - hard).abs().max() < 2e-3
    of_image, of_potentials = torch.autograd.grad(soft[0], [other, module.potentials])
    assert of_image.any()
    assert of_potentials[0] < 0 <= of_potentials[1:].min()
    with pytest.raises(InputError, match="shape"):
        module(torch.rand(1, 3, 8, 8))


def stepped(transport, fields, potentials, generator, free=None, axis=0):
    moved, free = torch.zeros_like(fields), None if free is None else layers(free, axis)[0]
    own = layers(fields, axis), layers(moved, axis)
    return moved, transport.step(*own, potentials, generator, map, free)


@pytest.mark.parametrize("kind", [Transport, NativeTransport])
def test_potentials_bring_other_windows_to_the_target(gravel, kind):
    module = JointHistogram.from_windows(windows_of(gravel), 16)
    transport, potentials = kind(module, Moves(), 2, False), torch.zeros(1, 16)
    generator, faint = seeded(), 0.5 * gravel + 0.25
    found = [stepped(transport, faint, potentials, generator)[1] for _ in range(60)]
    first, last = ((each - module.target).abs().sum() for each in (found[0], found[-1]))
    assert last < 0.15 < 0.5 < first


@pytest.mark.parametrize("kind", [Transport, NativeTransport])
@pytest.mark.parametrize("stride", [1, 2, 3])
def test_a_picture_made_of_the_bins_own_windows_stays_as_it_is(stride, kind):
    image = (torch.rand(1, 2, 5, 7, generator=seeded()) < 0.5).float().repeat(1, 1, 2, 2)
    module = JointHistogram.from_windows(windows_of(image, 5), 100)
    batch, transport = torch.cat([image, image.roll(3, 2)]), kind(module, Moves(stride), 2, False)
    moved, _ = stepped(transport, batch, torch.zeros(2, len(module.target)), seeded())
    torch.testing.assert_close(moved, batch, atol=1e-3, rtol=0)


@pytest.mark.parametrize("vectors", [True, False])
@pytest.mark.parametrize(
    ("size", "window", "stride", "axis", "masked"),
    [
        ((3, 75, 61), (3, 7, 7), 1, 0, False),
        ((1, 1, 90), (1, 1, 15), 2, 0, False),
        ((1, 5, 4), (1, 7, 7), 3, 0, False),
        ((2, 40, 33), (2, 9, 9), 2, 0, True),
        *(((1, 30, 41, 37), (1, 9, 9), 4, axis, axis == 1) for axis in range(3)),
        ((2, 20, 23, 26), (14, 7, 7), 2, 0, True),
    ],
)
def test_the_kernel_transports_as_torch_does(size, window, stride, axis, masked, vectors):
    fields = blurred(torch.randn(2, *size, generator=seeded()), len(size) - 1)
    windows = blurred(torch.randn(3000, *window, generator=seeded(1))) * fields.std() * 3
    module = JointHistogram.from_windows(windows, 200, components=40, directions=5)
    free = (torch.rand(1, 1, *size[1:], generator=seeded(2)) < 0.003) if masked else None
    results = []
    for kind in Transport, NativeTransport:
        transport = kind(module, Moves(stride), len(size) - 1, window[0] > size[0])
        transport.vectors = vectors
        potentials = torch.randn(2, len(module.target), generator=seeded(3)) / 20
        results.append([*stepped(transport, fields, potentials, seeded(4), free, axis), potentials])
    for wanted, got in zip(*results, strict=True):  # a near tie may send a window elsewhere
        assert (got - wanted).abs().mean() < 0.003 * wanted.abs().mean()
    assert (results[0][0] - fields).abs().mean() > 0.05 * fields.abs().mean()


@pytest.mark.parametrize(("old", "new"), [(40, 28), (28, 41)])
@pytest.mark.parametrize("periodic", [True, False])
def test_resampling_follows_a_slow_wave(old, new, periodic):
    def wave(length):
        return ((6 if periodic else 5) * torch.pi * (torch.arange(length) + 0.5) / length).cos()

    torch.testing.assert_close(resampled(wave(old), [new], periodic), wave(new), atol=1e-4, rtol=0)
