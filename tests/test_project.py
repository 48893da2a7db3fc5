import ast
import doctest
import importlib
import re
from pathlib import Path

import pytest

from texgibbs import load_model, read_image

ROOT = Path(__file__).parents[1]
MODULES = sorted((ROOT / "texgibbs").rglob("*.py"))
LAYERS = [
    {"errors"},
    {"loops", "memory", "randomness"},
    {"filters"},
    {"histograms"},
    {"models"},
    {"samplers"},
    {"learning", "perception", "sketch"},
    {"io", "sampling"},
    {"__init__"},
    {"app"},
    {"__main__"},
]


def test_imports_point_one_way():
    height = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for file in MODULES:
        own = Path(file.relative_to(ROOT / "texgibbs").parts[0]).stem
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            names = [node.module] if isinstance(node, ast.ImportFrom) else []
            names += [each.name for each in node.names] if isinstance(node, ast.Import) else []
            for name in names:
                top, other, *_ = [*name.split("."), "__init__"]
                assert top != "texgibbs" or other == own or height[other] < height[own], (
                    file,
                    name,
                )
                assert own == "app" or not re.search(
                    "hydra|omegaconf|tensorboard|matplotlib|tqdm", name
                ), file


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
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert read_image("new.png").std() > 0.1
    assert load_model("model.pt").errors(read_image("new.png")).mean() < 0.05


def test_the_library_pages_examples_run(capsys):
    page = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    assert names["tiles"].shape == (2, 1, 48, 96)
    assert len(capsys.readouterr().out.splitlines()) == 5
