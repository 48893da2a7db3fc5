"""A model's recipe is its own, whatever the code would choose today."""

import json
from dataclasses import astuple, replace
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from truth import seeded

from texgibbs import load_model
from texgibbs.evidence.base import Evidence
from texgibbs.matching.joint.pipeline import plan_for
from texgibbs.matching.joint.recipe import Recipe
from texgibbs.migrations import upgrade_model

FIXTURES = Path(__file__).parents[1] / "fixtures"
FACTORS = [0.5 ** (k / 2) for k in range(7)][::-1]


@pytest.mark.parametrize(
    ("name", "file", "axes", "changes", "last_steps"),
    [
        ("photograph", "joint_v3", 2, {"novelty": 0.5}, 16),
        ("photograph", "joint_v2", 2, {"novelty": 0.5}, 10),
        ("greys", "volume_v3", 3, {}, 0),
        ("picture", "phases_v3", 2, {"novelty": 0.5}, 24),
        ("slices", "phases_v2", 3, {}, 24),
        ("cubes", "phases_v3", 3, {"noise": 0.7, "separate": False}, 24),
        ("separate", "phases_v3", 3, {"separate": True}, 24),
    ],
)
def test_older_files_get_the_schedules_of_version_3(name, file, axes, changes, last_steps):
    """The fixture holds the moves that version 3's own code gave seven scales, finest first."""
    stored = torch.load(FIXTURES / f"{file}.pt")
    scales = list(zip(FACTORS, [1, 1, 1, 2, 2, 3, 3], strict=True))
    settings = stored["settings"] | changes | {"factors": FACTORS, "scales": scales}
    upgrade_model(stored["kind"], settings, stored["state"])
    recipe = Recipe.restore(settings["recipe"])
    schedule = recipe.schedule(axes, Evidence())
    scales = [SimpleNamespace(factor=each, recipe=recipe) for each in FACTORS]
    got = [list(astuple(moves)[:8]) for _, moves in plan_for(scales, [200] * axes, schedule)]
    assert got[::-1] == json.loads((FIXTURES / "schedules_v3.json").read_bytes())[name]
    assert schedule.finish.steps == last_steps


@pytest.mark.parametrize("kind", ["joint", "phases", "volume"])
def test_a_file_keeps_its_recipe_and_samples_follow_it(kind, tmp_path):
    model = load_model(FIXTURES / f"{kind}_v4.pt")
    usual, recipe = model.sample(16, generator=seeded()), model.scales[-1].recipe
    assert recipe == load_model(FIXTURES / f"{kind}_v3.pt").scales[-1].recipe
    for name, schedule in recipe.schedules.items():
        rows = [replace(each, gain=0.5) for each in schedule.rows]
        recipe.schedules[name] = replace(schedule, rows=rows)
    model.save(tmp_path / "model.pt")
    again = load_model(tmp_path / "model.pt").sample(16, generator=seeded())
    assert torch.equal(again, model.sample(16, generator=seeded()))
    assert not torch.equal(again, usual)
