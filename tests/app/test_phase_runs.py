import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from truth import seeded

from texgibbs import read_image
from texgibbs.io import read_labels
from texgibbs.phases import overlapping_spheres


@pytest.fixture
def section(tmp_path):
    labels = overlapping_spheres((1, 48, 48), 4, 0.5, seeded())[0].numpy()
    Image.fromarray(1 + 2 * labels).save(tmp_path / "slice.png")
    return "slice.png"


def test_a_volume_leaves_its_files_and_its_model_grows(texgibbs, section):
    Path("wells.csv").write_text("z,y,x,phase\n1,2,3,1\n9,9,9,3")
    words = "size=14x16x18", "samples=2", "known=wells.csv", "formats=[npy,vti]", "animation=true"
    metrics = texgibbs(
        section, "experiment=phases", *words, "fractions=[0.55,0.45]", "out=run"
    ).metrics
    first, second = (tifffile.imread(f"run/synthesis{each}.tif") for each in ("", "_1"))
    assert (first.shape, np.unique(first).tolist()) == ((14, 16, 18), [1, 3])
    assert np.array_equal(np.load("run/synthesis.npy"), first)
    chances = tifffile.imread("run/probability_1.tif")
    assert np.array_equal(chances, (first + second - 2) / 4)
    assert (chances[1, 2, 3], chances[9, 9, 9]) == (0, 1)
    assert metrics["synthesis"]["fraction"] == pytest.approx([0.55, 0.45], abs=0.001)
    assert 1 < metrics["synthesis"]["tortuosity"] < 4
    assert read_image("run/report.png").std() > 0.05

    texgibbs("experiment=sample", "model=run/model.pt", "size=[20,30]", "out=flat")
    with Image.open("flat/synthesis.png") as picture:
        assert (picture.size, np.unique(picture).tolist()) == ((30, 20), [1, 3])


@pytest.mark.parametrize(
    ("word", "message"),
    [("formats=[vtk]", "vti"), ("fractions=[0.5,0.6]", "sum"), ("known=no.csv", "no table")],
)
def test_mistakes_leave_no_folder(texgibbs, section, word, message):
    assert message in texgibbs(section, "experiment=phases", word, "out=run", fails=True).err
    assert not Path("run").exists()


def test_a_calibrated_core_with_missing_values(texgibbs):
    core = overlapping_spheres((10, 32, 32), 3, 0.5, seeded()).numpy().astype("i2")
    core[:, :6] = -9999
    metadata = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    no_data = [(42113, "s", 0, "-9999")]
    tifffile.imwrite("a.tif", core, imagej=True, metadata=metadata, extratags=no_data)
    run = texgibbs("a.tif", "experiment=phases", "out=run")
    assert "along z is too thin" in run.err
    assert "Tortuosity of the synthesis along z" in run.out
    assert run.metrics["phases"] == ["0", "1"]
    assert run.metrics["exemplar"]["fraction"][1] == pytest.approx(core[:, 6:].mean())
    texgibbs("model=run/model.pt", "size=[8,16,16]", "pores=null", "out=again")
    with tifffile.TiffFile("again/synthesis.tif") as tiff:
        assert tiff.imagej_metadata.items() >= {("spacing", 3), ("unit", "um")}


@pytest.fixture
def scan(tmp_path):
    truth = overlapping_spheres((24, 24, 24), 4, 0.5, seeded(1)).numpy()
    cells = 900 + 2000 * truth.reshape(8, 3, 12, 2, 12, 2).mean((1, 3, 5))
    noisy = cells + np.random.default_rng(0).normal(0, 100, cells.shape)
    tifffile.imwrite(tmp_path / "ct.tif", noisy.astype(np.uint16))
    return truth


def test_a_scan_is_sharpened_by_a_fit_and_by_its_model(texgibbs, section, scan):
    words = "observed=ct.tif", "zoom=[3,2,2]"
    run = texgibbs(section, "experiment=phases", *words, "samples=2", "out=run")
    assert "The greys are estimated at" in run.out
    assert run.metrics["greys"] == pytest.approx([900, 2900], abs=80)
    assert run.metrics["samples"]["surface"]["deviation"][0] > 0
    again = texgibbs("experiment=sample", "model=run/model.pt", *words, "noise=100", "out=again")
    assert 0.8 < again.metrics["misfit"] < 1.3
    for name in "run", "again":
        assert (tifffile.imread(f"{name}/synthesis.tif") != 1 + 2 * scan).mean() < 0.1
    wrong = texgibbs(section, "experiment=phases", *words, "size=30", "out=wrong", fails=True)
    assert "leave out size" in wrong.err
    assert not Path("wrong").exists()


def test_eight_bit_maps_of_probabilities(texgibbs, section):
    ramp = np.linspace(30, 225, 8).astype(np.uint8)[:, None].repeat(8, 1)
    Image.fromarray(ramp).save("pore.png")
    Image.fromarray(255 - ramp).save("grain.png")
    texgibbs(section, "experiment=phases", "probabilities=[pore.png,grain.png]", "zoom=10", "out=a")
    pores = np.array(Image.open("a/synthesis.png")) == 1
    assert pores[:20].mean() < 0.3 < 0.7 < pores[-20:].mean()


def test_a_plugs_figures_leave_out_its_air_and_its_files_have_their_true_spacing(texgibbs):
    section, rock = (
        overlapping_spheres(size, 7, 0.3, seeded()).numpy()
        for size in [(1, 128, 128), (1, 180, 180)]
    )
    inside = np.hypot(*np.indices((180, 180)) - 90) < 75
    cells = (
        (100 + 900.0 * rock[0] * inside)
        .repeat(2, 0)
        .repeat(2, 1)
        .reshape(40, 9, 40, 9)
        .mean((1, 3))
    )
    np.save("section.npy", section[0])
    np.save("scan.npy", cells + np.random.default_rng(0).normal(0, 30, cells.shape))
    run = texgibbs("section.npy", "experiment=phases", "observed=scan.npy", "zoom=4.5", "out=run")
    outside = read_labels("run/outside.tif")
    assert outside.spacing == read_labels("run/synthesis.tif").spacing == pytest.approx((0.9, 0.9))
    assert outside.values.mean() / 255 == pytest.approx(1 - inside.mean(), abs=0.08)
    assert run.metrics["synthesis"]["fraction"][1] == pytest.approx(
        rock[0][inside].mean(), abs=0.03
    )
    assert run.metrics["converged"] and "outside the specimen" in run.out


def test_a_colour_to_ignore_survives_the_shell(texgibbs, no_report):
    section = np.kron(np.random.default_rng(0).random((10, 10)) < 0.4, np.full((4, 4), 255, "u1"))
    colours = np.dstack([section] * 3)
    colours[:6] = 255, 0, 0
    tifffile.imwrite("a.tif", colours)
    words = shlex.split("a.tif experiment=phases ignore='#ff0000' size=24 out=run")
    assert texgibbs(*words).metrics["phases"] == ["#000000", "#ffffff"]


def test_flow_surfaces_and_errors_are_in_real_units(texgibbs, no_report):
    slits = np.broadcast_to(np.arange(24) % 12 >= 8, (24, 24, 24)).astype("u1")
    calibration = {
        "resolution": (0.5, 0.5),
        "metadata": {"axes": "ZYX", "spacing": 2, "unit": "um"},
    }
    tifffile.imwrite("a.tif", np.roll(slits, 2, 2), imagej=True, **calibration)
    words = "experiment=phases", "windows=slices", "size=16", "permeability=true", "formats=[stl]"
    found = texgibbs("a.tif", *words, "out=run").metrics["exemplar"]
    exact = 16**2 / 12 * 2 / 3
    assert found["permeability"] == pytest.approx([exact, exact, 0], rel=0.04)
    assert found["millidarcy"][0] == pytest.approx(1013.25 * found["permeability"][0], rel=1e-4)
    assert len(found["fraction_error"]) == 2
    assert Path("run/surface_0.stl").stat().st_size > 84 < Path("run/surface_1.stl").stat().st_size


@pytest.mark.parametrize(
    ("porosity", "said"), [(0.05, "has no path"), (0.08, "near to losing its path"), (0.4, None)]
)
def test_pores_from_sections_that_hardly_connect_get_a_note(texgibbs, no_report, porosity, said):
    np.save("a.npy", overlapping_spheres((1, 160, 160), 3, porosity, seeded())[0])
    run = texgibbs("a.npy", "experiment=phases", "size=[48,48,48]", "out=run")
    assert re.findall("has no path|near to losing its path", run.err) == [said] * bool(said)
    assert run.metrics["converged"] == (porosity != 0.08)
    assert "Sections do not show connections" in run.out
