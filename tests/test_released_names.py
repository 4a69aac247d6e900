"""What programs written against a release import must stay where it was."""

import ast
from importlib import import_module

import pytest
from support import ROOT

import stackelberg

PUBLIC = """Bilevel Decision ES GameResult Grid ICA Instance MICA Result StackelbergError compare fit generate
integrated load load_result manufacturer_led retailer_led save solve study sweep verify"""
USERS_SCRIPTS = [*ROOT.glob("scripts/*_leads.py"), *ROOT.glob("scripts/examples/*.py")]


@pytest.mark.parametrize(
    "path",
    [
        *PUBLIC.split(),
        "cli.main",
        "instances.errors.InputWarning",
        "models.games.Game",
        "models.games.game_for",
        "reports.contents.describe",
        "reports.drawing.write_png",
        "solvers.layout.space_for",
        "solvers.search.presets.general_preset",
        "solvers.symbolic.problem.Problem",
    ],
)
def test_a_released_name_is_at_its_path(path):
    module, _, name = f"stackelberg.{path}".rpartition(".")
    assert callable(getattr(import_module(module), name))


@pytest.mark.parametrize("script", USERS_SCRIPTS, ids=lambda script: script.stem)
def test_scripts_for_users_need_public_names_only(script):
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert "stackelberg." not in ast.unparse(node)
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "stackelberg":
            assert node.attr in stackelberg.__all__
