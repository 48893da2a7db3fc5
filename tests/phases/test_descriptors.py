import numpy as np
import pytest
from scipy import ndimage
from truth import seeded, spheres_two_point
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkFeatureEdges
from vtkmodules.vtkIOGeometry import vtkSTLReader

from texgibbs import InputError
from texgibbs.io import write_surface
from texgibbs.phases import describe, fraction_error, overlapping_spheres, permeability, tortuosity


def test_the_spheres_have_their_closed_form():
    pores = overlapping_spheres((80, 80, 80), 3, 0.3, seeded()) == 0
    got = describe(pores, 8)
    np.testing.assert_allclose(got.two_point.mean(0), spheres_two_point(8, 3, 0.3), atol=0.012)
    # A segment is clear if no centre lies within a radius of it: a sphere and a cylinder.
    np.testing.assert_allclose(got.lineal_path.mean(0), 0.3 ** (1 + np.arange(9) / 4), atol=0.012)


def test_stripes_have_their_figures():
    got = describe(np.broadcast_to(np.arange(400) % 8 < 4, (6, 400)), 4)
    assert (got.fraction, got.largest) == (0.5, 1 / 50)
    assert got.surface == pytest.approx(99 / 399 / 2)
    np.testing.assert_allclose(got.two_point[1], [0.5, 0.375, 0.25, 0.125, 0], atol=0.005)
    assert np.isnan(got.correlation_lengths[0])
    assert got.correlation_lengths[1] == pytest.approx(2 * (1 - 1 / np.e), abs=0.03)


def test_a_winding_channel_has_its_length_squared_and_a_closed_one_infinity():
    mask = np.zeros((9, 3, 8), bool)
    mask[:5, 1, 0] = mask[4, 1] = mask[4:, 1, 7] = True
    assert tortuosity(mask, 0) == pytest.approx((16 / 9) ** 2)
    assert tortuosity(mask, 1) == np.inf
    with pytest.raises(InputError, match="labels == 0"):
        tortuosity(mask.astype(int))


def test_tortuosity_agrees_with_a_dense_solve():
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(10, 12, 12)), 1) > -0.03
    sites = np.argwhere(mask)
    links = (np.abs(sites[:, None] - sites).sum(2) == 1).astype(float)
    inlet, outlet = (2.0 * (sites[:, 0] == z) for z in (0, 9))
    level = np.linalg.solve(np.diag(links.sum(1) + inlet + outlet + 1e-10) - links, inlet)
    assert tortuosity(mask, 0) == pytest.approx(len(sites) / (100 * outlet @ level), rel=0.005)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (3, 0.5, 1)])
def test_a_rectangular_duct_has_its_closed_form(spacing):
    """Boussinesq's series, for sides a and b."""
    duct, a, b = np.pad(np.ones((12, 24, 20), bool), [(0, 0), (1, 1), (1, 1)]), 24 * spacing[1], 20
    odd = np.arange(1, 99, 2)
    series = (np.tanh(odd * np.pi * b / 2 / a) / odd**5).sum()
    exact = a**2 / 12 * (1 - 192 * a / np.pi**5 / b * series) * duct.mean()
    assert permeability(duct, 0, spacing=spacing) == pytest.approx(exact, rel=0.015)
    assert permeability(duct, 1) == 0


@pytest.mark.parametrize(("solid", "drag"), [(0.125, 4.292), (0.343, 15.4)])
def test_a_cubic_array_of_spheres_has_its_published_drag(solid, drag):
    """Zick and Homsy (1982) give it over Stokes's drag on one sphere."""
    radius = 32 * (3 * solid / 4 / np.pi) ** (1 / 3)
    pores = np.tile(np.linalg.norm(np.indices((32,) * 3) - 15.5, axis=0) > radius, (2, 1, 1))
    assert permeability(pores, 0) == pytest.approx(32**3 / (6 * np.pi * radius * drag), rel=0.05)


def test_standard_errors_cover_the_true_fraction():
    rock = overlapping_spheres((1, 1280, 1280), 4, 0.3, seeded())[0].numpy() == 0
    crops = list(rock.reshape(16, 80, 16, 80).swapaxes(1, 2).reshape(-1, 80, 80))
    errors = np.array([fraction_error(each) for each in crops])
    assert 0.88 < (abs(np.mean(crops, (1, 2)) - rock.mean()) < 1.96 * errors).mean() < 0.98
    assert fraction_error(crops[:4]) == pytest.approx(errors[:4].mean() / 2, rel=0.1)
    half = np.indices((80, 160))[1] >= 80
    assert fraction_error(np.hstack([crops[0], half[:, 80:]]), ignore=half) == pytest.approx(
        errors[0]
    )


def test_vtk_finds_a_surface_closed_outward_and_in_real_units(tmp_path):
    ball = np.linalg.norm(np.indices((30, 24, 20)).T - [0, 12, 10], axis=-1).T < 8
    for mask in np.random.default_rng(0).random((9, 8, 7)) < 0.5, ball:
        write_surface(mask, tmp_path / "a.stl", spacing=(3, 2, 0.5))
        reader, edges = vtkSTLReader(), vtkFeatureEdges()
        reader.SetFileName(str(tmp_path / "a.stl"))
        edges.SetInputConnection(reader.GetOutputPort())
        edges.FeatureEdgesOff()  # which leaves open edges, and those of three triangles or more
        edges.Update()
        assert edges.GetOutput().GetNumberOfCells() == 0
    mesh = reader.GetOutput()
    faces = vtk_to_numpy(mesh.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    volume = np.linalg.det(vtk_to_numpy(mesh.GetPoints().GetData())[faces]).sum() / 6
    assert volume == pytest.approx(3 * ball.sum(), rel=0.03)
    np.testing.assert_allclose(mesh.GetBounds(), [1.5, 9, 10, 40, 0, 24], atol=0.01)
