import ast
import doctest
import graphlib
import importlib
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch
import yaml

from texgibbs import __version__, read_image

ROOT = Path(__file__).parents[1]
MODULES = sorted((ROOT / "texgibbs").rglob("*.py"))
LAYERS = [
    {"moved"},
    {"__init__"},
    {"errors", "migrations", "modes", "native"},
    {"devices"},
    {"files", "memory", "misfit", "pictures", "randomness"},
    {"loops"},
    {"archive", "workers"},
    {"filters"},
    {"histograms"},
    {"models", "evidence"},
    {"samplers"},
    {"learning"},
    {"methods", "inference", "matching", "perception", "sketch"},
    {"phases"},
    {"io", "sampling"},
    {"api"},
    {"app"},
    {"__main__"},
]
LAZY_EXPORTS = {("texgibbs", "texgibbs"), ("texgibbs", "texgibbs.api")}


def imports():
    """Each module, and the modules that it names in any import, even inside a function."""
    known = {".".join(f.relative_to(ROOT).with_suffix("").parts): f for f in MODULES}
    known = {name.removesuffix(".__init__"): file for name, file in known.items()}
    for module, file in known.items():
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            for each in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                name = each.name if isinstance(node, ast.Import) else f"{node.module}.{each.name}"
                name = name if name in known else getattr(node, "module", name)
                if (module, name) not in LAZY_EXPORTS:
                    yield module, name


def test_imports_point_one_way():
    height = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    order = graphlib.TopologicalSorter()
    for module, name in imports():
        own, other = ([*each.split("."), "__init__"][1] for each in (module, name))
        order.add(module, name)
        if name.startswith("texgibbs") and other != own:
            assert height[other] < height[own], (module, name)
        assert (
            own == "app"
            or module.endswith("curves")
            or not re.search("hydra|omegaconf|tensorboard|matplotlib|tqdm", name)
        )
    order.prepare()  # it raises on a circle


def test_the_core_imports_none_of_its_applications():
    listing = "[vars(each).get('__file__') for each in sys.modules.values()]"
    code = f"import sys, texgibbs.methods; print({listing})"
    files = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert re.search(r"texgibbs/methods/frame\.py", files)
    applications = (
        "app|io|phases|matching|inference|perception|sketch|evidence/(?!obs|__)|pictures/labels"
    )
    assert re.findall(f"texgibbs/({applications})", files) == []


@pytest.mark.parametrize(
    "file",
    [each for each in MODULES if ">>>" in each.read_text(encoding="utf-8")],
    ids=lambda f: f.stem,
)
def test_examples_in_docstrings_run(file):
    module = importlib.import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
    assert doctest.testmod(module).failed == 0


def test_the_readmes_example_runs(tmp_path, monkeypatch):
    [code] = re.findall(
        r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S
    )
    assert len(code.splitlines()) <= 5

    class Seeded(torch.Generator):  # the example leaves its seeds to chance
        def seed(self):
            self.manual_seed(0)

    monkeypatch.setattr(torch, "Generator", Seeded)
    monkeypatch.chdir(tmp_path)
    exec(code, names := {})
    assert read_image("new.png").std() > 0.1
    assert names["model"].errors(read_image("new.png")).mean() < 0.05


def test_the_library_pages_examples_run(capsys):
    page = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    assert names["tiles"].shape == (2, 1, 48, 96)
    assert len(capsys.readouterr().out.splitlines()) == 5


PACKAGES = [each.parent.name for each in (ROOT / "texgibbs").glob("*/__init__.py")]


def public():
    """Each export, and each method that its class documents."""
    for package in ("api", *PACKAGES):
        module = importlib.import_module(f"texgibbs.{package}")
        for thing in (getattr(module, name) for name in getattr(module, "__all__", ())):
            yield thing
            for name in vars(thing) if inspect.isclass(thing) else ():
                member = getattr(thing, name, None)
                if (inspect.isfunction(member) or inspect.ismethod(member)) and not name.startswith(
                    "_"
                ):
                    yield member


def test_every_public_name_is_documented():
    assert [each.__qualname__ for each in public() if not inspect.getdoc(each)] == []


def test_old_imports_work_in_any_order():
    code = """
import texgibbs.learning.blend, texgibbs.io.files
from texgibbs.learning import *
from texgibbs.learning.tempering import *
from texgibbs.models.spectral import GIBBS_SOLVERS
assert blend is texgibbs.blend is texgibbs.learning.blend and callable(blend)
assert texgibbs.learning.frame.fit_frame is fit_frame and issubclass(Tempering, Learner)
assert texgibbs.io.files.replacing and texgibbs.models.ising
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.outside
def test_each_table_of_the_docs_has_a_script_and_the_quickest_still_gives_its_figures():
    def run(folder, *words):
        paths = {"PYTHONPATH": str(ROOT / "scripts/checks")}
        command = [sys.executable, ROOT / "scripts" / folder / "main.py", *words]
        return subprocess.check_output(command, env=os.environ | paths, text=True)

    text = "".join(each.read_text(encoding="utf-8") for each in (ROOT / "docs").glob("*.md"))
    filled = re.findall(r"<!-- table (\w+) -->\s*\|", text)
    helps = " ".join((run("checks", "--help") + run("bench", "--help")).split())
    lists = re.findall(r"(?:any of|the folder for) ((?:\w+, )+\w+)", helps)
    assert sorted(filled) == sorted(", ".join(lists).split(", "))
    run("checks", "--check", "sketch")


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == __version__
