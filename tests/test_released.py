"""Programs that were written against a release keep working.

A line of `fixtures/names_v*.txt` holds `module:name` and its arguments in that release. A `*` marks
one that is given by keyword alone, and a `=` one that has a default. From version 4 on, a file
lists only the documented interface: each package's `__all__`, and those classes' public methods.
"""

import importlib
import inspect
import pickle
from dataclasses import replace
from functools import reduce
from pathlib import Path

import pytest
import torch
from truth import seeded

from texgibbs import load_model

ROOT = Path(__file__).parents[1]


def takes(thing, arguments):
    """Whether the shortest and the longest of the released calls still bind as they did."""
    if isinstance(thing, property):
        return not arguments
    try:
        signature = inspect.signature(thing)
    except ValueError:  # a built-in class, such as an exception
        return not arguments
    positional = [each.strip("=") for each in arguments if each[0] != "*"]
    try:
        signature.bind(**{each.strip("*"): 0 for each in arguments if each[-1] != "="})
    except TypeError:
        return False
    in_order = [p.name for p in signature.parameters.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
    named = {each.strip("*=") for each in arguments} <= signature.parameters.keys()
    return named and in_order[: len(positional)] == positional


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_released_name_is_at_its_old_path_and_takes_its_old_arguments(version):
    library = (ROOT / "docs/library.md").read_text(encoding="utf-8")
    internal, changed = library.partition("never part of the interface")[2].split("`"), []
    for line in (ROOT / f"tests/fixtures/names_v{version}.txt").read_text().splitlines():
        place, *arguments = line.split()
        module, name = f"texgibbs.{place}".replace(".:", ":").split(":")
        thing = reduce(getattr, name.split("."), importlib.import_module(module))
        if "." not in name:
            assert pickle.loads(f"c{module}\n{name}\n.".encode()) is thing  # as old pickles ask
        if not takes(thing, arguments) and name not in internal:
            changed.append(place)
    assert not changed


def test_reconstruct_takes_the_request_of_version_2():
    from texgibbs.phases.known import Points
    from texgibbs.phases.request import Request

    model, shares = load_model(ROOT / "tests/fixtures/phases_v2.pt"), torch.tensor([0.4, 0.6])
    points = Points(torch.tensor([[3, 4], [9, 9]]), torch.tensor([1, 0]))
    by_hand = Request((24, 20), (24, 20), 2, shares, points, 3, {"threads": 1}, [1, 1])
    known = [[3, 4, model.values.rows[1][0]], [9, 9, model.values.rows[0][0]]]
    checked = Request.checked(model.values, (24, 20), 2, shares, known, 3, {}, torch.device("cpu"))
    wanted = model.sample(
        (24, 20), samples=2, fractions=shares, known=known, sweeps=3, generator=seeded()
    )
    for request in by_hand, checked:
        assert torch.equal(model.reconstruct(request, seeded(), ()), wanted)

    labels, hole = model.labels(wanted)[0], torch.zeros(24, 20, dtype=torch.bool)
    hole[12:] = True
    filling = replace(checked.filling(labels, hole, False, False), sweeps=2)
    filled = model.labels(model.reconstruct(filling, seeded(1), ()))[0]
    assert filling.canvas == filling.hole.shape == (40, 36)
    assert torch.equal(filled[:12], labels[:12]) and not torch.equal(filled, labels)
