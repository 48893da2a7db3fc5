"""No work is lost, holes are filled in keeping with their file, and no figure is wrong."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from PIL import Image, ImageCms
from scipy import ndimage
from truth import seeded

import texgibbs as t
from texgibbs import InputError, Observer, read_image, write_image
from texgibbs.app.runs.folder import RunFolder
from texgibbs.app.settings.checks import types_of
from texgibbs.app.settings.experiments import EXPERIMENTS
from texgibbs.inference import anomaly_map
from texgibbs.io import read_labels
from texgibbs.methods import ising
from texgibbs.phases import overlapping_spheres, permeability, tortuosity
from texgibbs.phases.descriptors import flow

pytestmark = pytest.mark.usefixtures("no_report")
QUICK, FILL = ("select=5", "steps=8"), ("experiment=spectral", "mask=hole.png", "steps=2")
ROCK = overlapping_spheres((20, 20, 20), radius=3, generator=seeded())


def noise(shape, blur, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
    return field / field.std()


def tinted(colour, blur, shape=(112, 112)):
    return (np.multiply.outer(1 + 0.25 * noise(shape, blur), colour)).clip(0, 255).astype(np.uint8)


LAWN, WALL = tinted((60, 140, 50), 1), tinted((190, 90, 70), (1, 5))
HOLE = np.hypot(*(np.indices((112, 112)) - [[[82]], [[36]]])) < 14
GARDEN = np.where(np.arange(112)[:, None, None] < 50, WALL, LAWN)


@pytest.fixture
def hole(tmp_path):
    Image.fromarray(HOLE).save(tmp_path / "hole.png")


def pixels(name="run/synthesis.png"):
    with Image.open(name) as image:
        return np.array(image)


def files(folder):
    return {each: each.read_bytes() for each in Path(folder).iterdir()}


def test_a_refusal_leaves_the_earlier_run(texgibbs, picture, monkeypatch):
    texgibbs(picture, *QUICK, "size=16", "out=run")
    before = files("run")
    monkeypatch.setattr("texgibbs.memory.capacity", lambda _: 400 * 1000**2)
    for words in ("size=200", "batch=0"), ("size=1000", "select=59"):
        texgibbs(picture, *QUICK, *words, "out=run", "overwrite=true", fails=True)
        assert files("run") == before


NEEDS = {
    "sample": ["model=ising"],
    "likelihood": ["model=ising"],
    "blend": ["model=m.pt", "other=m.pt"],
}


@pytest.mark.outside
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_no_key_is_refused_after_the_folder_was_touched(texgibbs, picture, monkeypatch, name):
    """A run may begin with a wrong value only if it then ends with it too."""
    ising(0.3).save("m.pt")
    small = {"steps": 2, "sweeps": 2, "size": 16, "select": 2, "atoms": 20, "share": 0.1}
    keys = EXPERIMENTS[name].keys
    words = [
        f"experiment={name}",
        *NEEDS.get(name, []),
        *(f"{k}={v}" for k, v in small.items() if k in keys),
    ]
    words += [f"image={picture}"] * ("image" in keys and name != "classify")
    words += ["energy={_target_:texgibbs.methods.energy.network,width:2}"] * (name == "energy")
    late = []
    for key in keys[1:]:
        if key not in ("out", "resume") and bool not in types_of(key):
            for value in ("-1", "wrong") if {int, float} & {*types_of(key)} else ("wrong",):
                try:
                    texgibbs(*words, f"{key}={value}", f"out={key}{value}", fails=None)
                except AssertionError:  # it has succeeded
                    continue
                late += [f"{key}={value}"] * Path(key + value).exists()
    assert not late


def test_a_failure_after_the_fit_keeps_the_model(texgibbs, picture, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr("texgibbs.methods.frame.sample_field", fail)
    assert "is kept" in texgibbs(picture, *QUICK, "size=16", "out=run", fails=True).err
    assert t.load_model("run/model.pt").potentials.any()


def test_a_folder_in_use_is_refused_until_its_run_ends(texgibbs, picture):
    Path("run").mkdir()
    with RunFolder(Path("run")).locked():
        assert "Another run" in texgibbs(picture, *QUICK, "out=run", fails=True).err
        assert Path("run").is_dir()
    texgibbs(picture, *QUICK, "size=16", "out=run")


def test_zeros_inside_a_model_are_noticed_and_its_usual_sweeps_are_kept(tmp_path):
    model = t.load_model(Path(__file__).parents[1] / "fixtures/gibbs_v5.pt")
    model.usual_sweeps = 7
    model.save(file := tmp_path / "model.pt")
    assert t.load_model(file).usual_sweeps == 7
    data = file.read_bytes()
    at = data.index(model.gaussian.amplitudes.numpy().tobytes()[:64]) + 64
    file.write_bytes(data[:at] + bytes(512) + data[at + 512 :])
    with pytest.raises(InputError, match="damaged"):
        t.load_model(file)


LIMITED = """
import os, resource, signal, numpy as np
from texgibbs.io import write_labels, write_surface
from texgibbs.phases.scans.conditioning import _stored
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
rock = np.random.default_rng(0).random((21, 21, 21)) < 0.5
for write, name in (write_labels, "a.npy"), (write_labels, "a.tif"), (write_surface, "a.stl"):
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
    write(rock, name)
    whole = open(name, "rb").read()
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) - 9, -1))
    try:
        write(rock, name)
    except OSError:
        print(open(name, "rb").read() == whole)
resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
_stored("blocks.npy", (1, 500, 500))
print(os.stat("blocks.npy").st_blocks * 512 >= 500 * 500)
"""


@pytest.mark.outside
def test_a_short_write_is_an_error_and_blocks_have_their_room(tmp_path):
    said = subprocess.check_output([sys.executable, "-c", LIMITED], cwd=tmp_path, text=True)
    assert said.split() == ["True"] * 4


@pytest.mark.parametrize("words", [[], ["ignore=wall.png"]])
def test_a_hole_in_a_lawn_below_a_wall_is_filled_with_lawn(texgibbs, words):
    (y, x), lawn = np.indices((128, 128)), tinted((72, 144, 54), 0.8, (128, 128))
    wall, hole = y < 56, np.hypot(y - 96, x - 50) < 23
    garden = np.where(wall[..., None], tinted((183, 86, 63), (0.6, 5), (128, 128)), lawn)
    for name, each in {"in": garden, "wall": wall, "hole": hole}.items():
        Image.fromarray(each).save(f"{name}.png")
    texgibbs("in.png", *FILL, *words, "out=run")
    made = pixels().astype(float)
    assert (made[~hole] == garden[~hole]).all() and (made[hole, 1] > made[hole, 0]).all()
    steps = [np.abs(np.diff(e[..., 1], axis=1))[hole[:, 1:]].mean() for e in (made, 1.0 * lawn)]
    assert steps[0] == pytest.approx(steps[1], rel=0.2)


def test_far_holes_each_get_their_own_surroundings_at_their_own_cost():
    class Sizes(Observer, list):
        def end(self, loop):
            self.append(max(loop.pictures().shape[2:]))

    picture = np.concatenate([np.tile(each, (6, 4, 1)) for each in (LAWN, WALL)], 1)
    mask, sizes = np.zeros(picture.shape[:2], bool), Sizes()
    mask[100:112, 100:112] = mask[500:510, 700:710] = True
    made = t.fit_spectral(picture, mask=mask, steps=1, learned=False, observers=[sizes]).images[0]
    assert max(sizes) < 200
    assert torch.equal((made[0] > made[1]), torch.from_numpy(picture[..., 0] > picture[..., 1]))


def test_a_fill_keeps_alpha_the_profile_and_the_depth(texgibbs, hole):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    sprite = np.dstack([GARDEN, 255 * (GARDEN[..., 1] > GARDEN[..., 0])]).astype(np.uint8)
    Image.fromarray(sprite).save("in.png", icc_profile=profile)
    write_image(LAWN / 255, "deep.png", bits=16, profile=profile)
    for name in "in", "deep":
        texgibbs(f"{name}.png", *FILL, "learned=false", f"out={name}")
        with Image.open(f"{name}/synthesis.png") as image:
            assert image.info["icc_profile"] == profile
    made = pixels("in/synthesis.png")
    assert (made[~HOLE] == sprite[~HOLE]).all() and (made[HOLE, 3] == 255).all()
    assert read_labels("deep/synthesis.png").values.dtype == np.uint16


def test_a_models_texture_goes_into_another_pictures_hole(texgibbs, hole):
    t.fit_spectral(WALL[:64, :64], steps=1, size=16, learned=False).model.save("wall.pt")
    Image.fromarray(LAWN).save("in.png")
    texgibbs("model=wall.pt", "observed=in.png", "mask=hole.png", "out=run")
    made = pixels()
    assert (made[~HOLE] == LAWN[~HOLE]).all() and (made[HOLE, 0] > made[HOLE, 1]).mean() > 0.9


def test_floats_keep_their_units(texgibbs, hole):
    terrain = (1200 + 35 * noise((112, 112), 2)).astype(np.float32)
    tifffile.imwrite("terrain.tif", terrain)
    np.save("slope.npy", slope := np.gradient(terrain)[0])
    texgibbs("terrain.tif", "experiment=spectral", "maps=slope.npy", "size=64", "steps=2", "out=a")
    for name, wanted in ("synthesis", terrain), ("synthesis_slope", slope):
        made = tifffile.imread(f"a/{name}.tif")
        assert (made.mean(), made.std()) == pytest.approx(
            (wanted.mean(), wanted.std()), abs=0.1 * float(wanted.std())
        )
    texgibbs("terrain.tif", *FILL, "learned=false", "out=run")
    made = tifffile.imread("run/synthesis.tif")
    assert (made[~HOLE] == terrain[~HOLE]).all() and abs(made[HOLE].mean() - 1200) < 50


def test_a_border_is_calm_and_a_dye_of_the_same_brightness_is_found(texgibbs):
    cloths = [(0.5 + 0.08 * noise((80, 80), 1, seed))[..., None].repeat(3, 2) for seed in range(9)]
    model = t.fit_frame(cloths[0], select=7, steps=40, size=48, generator=seeded()).model
    maps = anomaly_map(model, np.stack(cloths[1:]))[:, 0].square().mean(0)
    middle = maps[12:-12, 12:-12]
    assert (maps.sum() - middle.sum()) / (maps.numel() - middle.numel()) < 1.1 * middle.mean()
    model.save("model.pt")
    write_image(cloths[1], "good.png")
    cloths[1][30:46, 30:46] += np.array([0.1, -0.0509, 0])
    write_image(cloths[1], "dyed.png")
    words = "experiment=likelihood", "image=[good.png,dyed.png]", "model=model.pt", "sweeps=2"
    good, dyed = texgibbs(*words, "size=16", "out=run").metrics["table"]
    assert dyed["anomaly"] > 1.5 * good["anomaly"]


def test_a_given_spacing_has_only_a_given_unit(texgibbs):
    options = {"imagej": True, "resolution": (72, 72), "metadata": {"unit": "inch"}}
    tifffile.imwrite("rock.tif", ROCK[0].byte().numpy(), **options)
    words = "rock.tif", "experiment=phases", "size=[10,10,10]", "sweeps=1", "permeability=true"
    bare, named = (
        texgibbs(*words, "spacing=2.5", *more, f"out=run{len(more)}").metrics
        for more in ([], ["unit=um"])
    )
    assert bare["unit"] == "" and "millidarcy" not in bare["synthesis"]
    assert named["unit"] == "um" and named["spacing"] == pytest.approx([2.5] * 3)
    wanted = np.array(named["synthesis"]["permeability"]) * 1e-12 / 9.869233e-16
    assert named["synthesis"]["millidarcy"] == pytest.approx(wanted)
    assert "unit=nm" in texgibbs(*words, "spacing=1e-10", "out=no", fails=True).err
    assert not Path("no").exists()


def test_a_permeability_of_long_sites_does_not_stop_on_a_plateau(monkeypatch):
    found = permeability(ROCK == 0, 0, spacing=(100, 1, 1))
    monkeypatch.setattr(flow, "TOLERANCE", 1e-6)
    assert found == pytest.approx(permeability(ROCK == 0, 0, spacing=(100, 1, 1)), rel=0.03)
    assert found == pytest.approx(0.0491, rel=0.03)  # the plateau is at 0.13


def test_a_tight_rock_from_a_section_has_one_verdict(texgibbs):
    section = overlapping_spheres((1, 128, 128), radius=4, porosity=0.08, generator=seeded())[0]
    np.save("in.npy", section.numpy())
    fit = t.fit_phases(section, size=(48,) * 3, generator=seeded())
    run = texgibbs("in.npy", "experiment=phases", "size=[48,48,48]", "out=run").metrics
    assert run["checks"].keys() == {each.name for each in fit.misfits} >= {"path"}
    assert (
        run["converged"] == fit.converged
        and fit.figures["path"].fragile == run["checks"]["path"][0]
    )


def test_chains_that_do_not_mix_have_not_converged(texgibbs, monkeypatch):
    monkeypatch.setattr("texgibbs.samplers.sweeps.MAX_STEPS", 20)
    run = texgibbs("model=ising", "size=64", "samples=4", "sweeps=auto", "out=run")
    assert not run.metrics["converged"] and "sweeps=auto" not in run.err + run.out


def test_an_argument_is_honoured_or_refused(tmp_path):
    (raw := tmp_path / "rock_20x20x20_uint8.raw").write_bytes(bytes(16000))
    ising(0.3).save(file := tmp_path / "mine.pt")
    torch.save(torch.load(file) | {"kind": "mine"}, file)
    for call, message in (
        (lambda: t.fit_phases(ROCK[0], store=tmp_path / "a.npy"), "store"),
        (lambda: t.fit_phases(ROCK[0], noise=1), "noise describes"),
        (lambda: t.fit_spectral(LAWN, zoom=4, noise=-3), "zoom describes"),
        (lambda: permeability(ROCK == 0, 3), "axis is 3"),
        (lambda: tortuosity(ROCK == 0, 3), "axis is 3"),
        (lambda: read_labels(raw), "16,000 bytes.*8,000"),
        (lambda: t.load_model(file), "'mine'. Import"),
    ):
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize("size", [[97, 1], [1, 97], [2, 2, 2]])
def test_thin_outputs_are_made(texgibbs, size):
    Image.fromarray(WALL[:48, :48]).save("in.png")
    run = texgibbs("in.png", "experiment=spectral", f"size={json.dumps(size)}", "out=run")
    assert run.metrics["size"] == size and math.isfinite(run.metrics["mean_error"])


def test_a_long_strip_keeps_its_width(texgibbs):
    Image.fromarray(np.tile(LAWN[:20, :, 1], (1, 120))).save("in.png")
    texgibbs("in.png", "filters=[Dx]", "steps=2", "size=16", "out=run")
    assert read_image("run/exemplar.png").shape[2] == 20
