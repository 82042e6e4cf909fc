"""The declared floors leave out the releases that are known to fail."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
NEEDS = {need.name: need.specifier for need in map(Requirement, PROJECT["dependencies"])}


@pytest.mark.parametrize(
    ("name", "version"),
    [("pymc", "5.28.1"), ("pytensor", "2.38.2"), ("numpy", "1.26.4"), ("scipy", "1.12.0")],
)
def test_a_failing_release_is_left_out(name, version):
    assert version not in NEEDS[name]
