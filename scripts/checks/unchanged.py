"""Run every experiment with this checkout and with another commit, and list what differs.

Pictures, volumes and tables must have the same bytes; figures, notes and closing lines the same
values. Samples are drawn from this checkout's models, and again from those of the other commit.
"""

import argparse
import contextlib
import difflib
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import data

ROOT = Path(__file__).parents[2]
SPECTRAL, PHASES = "experiment=spectral steps=3", "experiment=phases sweeps=4"
FITS = {
    "frame": "grey.png select=7 steps=30",
    "bank": "grey.png filters=fur select=3 steps=20 size=32",
    "signal": "example=pulses steps=20 select=3",
    "csa": "grey.png experiment=csa select=4 steps=10 size=32",
    "design": "experiment=design steps=10",
    "sketch": "grey.png experiment=sketch atoms=30 select=2 share=0.05",
    "joint": f"grey.png {SPECTRAL} size=[40,56] samples=2 animation=true",
    "colour": f"colour.png {SPECTRAL} novelty=0.3 maps=grey.png",
    "drawn": f"drawn.png {SPECTRAL} periodic=true",
    "marginal": f"grey.png {SPECTRAL} joint=false",
    "liu_wang": "grey.png experiment=spectral solver=liu_wang filters=fur sweeps=3 size=32",
    "hole": f"grey.png {SPECTRAL} mask=hole.png",
    "layout": f"grey.png {SPECTRAL} start=two.png",
    "sharpen": "grey.png experiment=spectral observed=coarse.png zoom=2 blur=0.5 samples=2",
    "greys": "grey.png experiment=spectral size=[20,20,24] formats=[npy] animation=true",
    "grey_planes": "experiment=spectral planes=[colour.png,colour.png,colour.png] size=16",
    "grey_scan": "scan.npy experiment=spectral size=[12,12,12] samples=2",
    "picture": f"two.png {PHASES} samples=2 animation=true",
    "three": f"three.png {PHASES} fractions=[0.2,0.3,0.5] known=wells.csv spacing=2",
    "gap": f"two.png {PHASES} mask=hole.png",
    "ignoring": f"three.png {PHASES} ignore=hole.png novelty=1",
    "section": f"two.png {PHASES} size=[32,32,32] samples=2 formats=[vti]",
    "planes": f"{PHASES} planes=[two.png,two.png,two.png] size=20 pores=null",
    "cubes": f"rock.npy {PHASES} size=32",
    "balls": f"balls.npy {PHASES} size=24 pores=null",
    "slices": f"rock.npy {PHASES} size=20 windows=slices pores=null",
    "scan": f"two.png {PHASES} observed=scan.npy zoom=2 pores=null",
    "cubes_scan": f"rock.npy {PHASES} observed=scan.npy zoom=2 pores=null",
    "flat_scan": f"two.png {PHASES} observed=coarse_two.npy zoom=4 samples=2",
    "chances": f"two.png {PHASES} probabilities=[ramp.npy,rest.npy]",
    "blocks": f"two.png {PHASES} observed=coarse_two.npy zoom=4",
}
SAMPLES = {
    "frame_sample": "model=frame size=32 sweeps=5 samples=2",
    "bank_sample": "model=bank size=32 sweeps=6",
    "signal_sample": "model=signal size=64 sweeps=6",
    "csa_sample": "model=csa size=32 sweeps=6",
    "sketch_sample": "model=sketch size=48",
    "posterior": "model=bank observed=coarse.png mask=small_hole.png sweeps=6 samples=2",
    "potts": "model=potts observed=coarse.png greys=[60,160] sweeps=6",
    "likelihood": "grey.png model=bank experiment=likelihood size=16 sweeps=10",
    "blend": "model=bank other=bank experiment=blend size=32 sweeps=2",
    "joint_sample": "model=joint size=[24,70]",
    "colour_sample": "model=colour size=40",
    "drawn_sample": "model=drawn size=48 steps=3",
    "joint_scan": "model=joint observed=coarse.png zoom=2",
    "greys_sample": "model=greys size=18",
    "picture_sample": "model=picture size=40 fractions=[0.6,0.4] sweeps=4",
    "picture_volume": "model=picture size=[20,20,20] sweeps=4 pores=null",
    "section_picture": "model=section size=[40,40] sweeps=4",
    "section_sample": "model=section size=20 sweeps=4 pores=null",
    "cubes_sample": "model=cubes size=36 sweeps=4 pores=null",
    "cubes_picture": "model=cubes size=[40,40] sweeps=4",
    "balls_sample": "model=balls size=24 sweeps=4 pores=null",
    "section_scan": "model=section observed=scan.npy zoom=2 sweeps=4 pores=null",
}
OF_THE_RUN = "run.json", "config.yaml", "model.pt", "events"  # they hold paths, times or versions


def write_inputs(folder: Path) -> None:
    """Small pictures and volumes of every kind, from a fixed seed."""
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=(72, 72)), 2.5, mode="wrap")
    rock = ndimage.gaussian_filter(random.normal(size=(32, 32, 32)), 2, mode="wrap") > 0
    hole, drawn = np.zeros((72, 72), bool), np.zeros((72, 72), bool)
    hole[20:44, 30:50], drawn[*random.integers(4, 68, (2, 12))] = True, True
    grey, ramp = data.gravel()[:144:2, :144:2], np.tile(np.linspace(0.1, 0.9, 64), (48, 1))
    pictures = {
        "grey": grey,
        "colour": data.immunohistochemistry()[:144:2, :144:2],
        "coarse": grey[8:56:2, 8:56:2],
        "two": 255 * (field > 0),
        "three": 100 * np.digitize(field, [-0.05, 0.05]),
        "hole": 255 * hole,
        "small_hole": 255 * hole[::3, ::3],
        "drawn": 255 * ndimage.binary_dilation(drawn, iterations=2),
    }
    arrays = {
        "rock": rock.astype("u1"),
        "balls": ndimage.binary_dilation(random.random(rock.shape) < 0.002, iterations=2),
        "scan": ndimage.uniform_filter(1.0 * rock, 2)[::2, ::2, ::2] + random.random((16,) * 3) / 9,
        "coarse_two": ndimage.uniform_filter(np.tile(1.0 * (field > 0), 2), 4)[::4, ::4],
        "ramp": ramp,
        "rest": 1 - ramp,
    }
    for name, values in pictures.items():
        Image.fromarray(values.astype("u1")).save(folder / f"{name}.png")
    for name, values in arrays.items():
        np.save(folder / f"{name}.npy", values)
    (folder / "wells.csv").write_text("y,x,phase\n5,5,0\n30,40,200\n", encoding="utf-8")


def run_here(runs: dict[str, str]) -> None:
    """Run each command, with whichever texgibbs this process imports, into the folder named."""
    from texgibbs.phases.blocks import blocks_of

    from texgibbs.app.cli import main

    blocks = sys.modules[blocks_of.__module__]
    usual = blocks.MAX_SITES
    for out, words in runs.items():
        blocks.MAX_SITES = 96**2 if out.endswith("/blocks") else usual
        sys.argv[1:] = [*words.split(), "threads=1", "device=cpu", "overwrite=true", f"out={out}"]
        Path(out).mkdir(parents=True, exist_ok=True)
        with (
            Path(out, "lines.txt").open("w", encoding="utf-8") as lines,
            contextlib.redirect_stdout(lines),
            contextlib.redirect_stderr(lines),
            contextlib.suppress(SystemExit),
        ):
            main()


def results(folder: Path) -> dict[str, bytes | list[str]]:
    """What a run wrote, less its times and paths."""
    found: dict[str, bytes | list[str]] = {
        each.name: each.read_bytes()
        for each in folder.iterdir()
        if not each.name.startswith(OF_THE_RUN)
    }
    text = (folder / "lines.txt").read_text(encoding="utf-8")
    lines = re.findall(r"^(?!Results|Took| *$).+", re.sub(r".*\d%\|.*?\]", "", text), re.M)
    found["lines.txt"] = [re.sub(r"\w+/(\w+/model)", r"\1", each) for each in lines]
    if not (folder / "metrics.json").exists():
        raise SystemExit(f"The run in {folder} failed:\n{text}")
    metrics = json.loads((folder / "metrics.json").read_bytes()) | {"seconds": 0, "table": 0}
    return found | {"metrics.json": [f"{key}: {metrics[key]}" for key in sorted(metrics)]}


def differences(old: Path, new: Path) -> list[str]:
    """A line for each file that differs, and for each such line of a text."""
    before, after, found = results(old), results(new), []
    for name in sorted((before.keys() | after.keys()) - {"likelihood.csv"}):
        a, b = before.get(name), after.get(name)
        if isinstance(a, list) and isinstance(b, list):
            found += [f"{name}: {each}" for each in difflib.ndiff(a, b) if each[0] in "+-"]
        elif a != b:
            found.append(f"{name} {'is new' if a is None else 'differs' if b else 'is gone'}")
    return [f"{new.parent.name}/{new.name}: {each[:200]}" for each in found]


def main() -> None:
    """Exit with 1 if anything differs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("only", nargs="?", default="", help="a pattern for the runs' names")
    given = parser.parse_args()
    commit = subprocess.check_output(["git", "rev-parse", given.commit], cwd=ROOT, text=True)[:12]
    folder = ROOT / "build" / "unchanged" / commit  # the other commit's runs are kept here

    def commands(side: str, runs: dict[str, str], models: str, only: str) -> dict[str, str]:
        model = rf"\1={models}/\2/model.pt"
        return {
            f"{side}/{name}": re.sub(r"(model|other)=(?!potts)(\w+)", model, words)
            for name, words in runs.items()
            if re.search(only, name)
        }

    def start(runs: dict[str, str], source: Path) -> subprocess.Popen:
        path = os.pathsep.join(map(str, [source, Path(__file__).parent]))
        command = [sys.executable, "-c", f"import unchanged; unchanged.run_here({runs!r})"]
        return subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": path})

    if not (folder / "old" / [*SAMPLES][-1] / "metrics.json").exists():
        install = "-m", "pip", "install", "-q", "--no-deps", "--target", folder / "package"
        subprocess.run([sys.executable, *install, f"git+{ROOT.as_uri()}@{commit}"], check=True)
        write_inputs(folder)
        start(commands("old", FITS | SAMPLES, "old", ""), folder / "package").wait()
    own = commands("new", FITS | SAMPLES, "new", given.only)
    from_old = commands("from_old", SAMPLES, "old", given.only)
    if any([each.wait() for each in (start(own, ROOT), start(from_old, ROOT))]):  # noqa: C419
        raise SystemExit("A run crashed.")
    outs = [folder / each for each in own | from_old]
    found = [line for out in outs for line in differences(folder / "old" / out.name, out)]
    print(*found, f"{len(found)} differences in {len(outs)} runs", sep="\n")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
