"""The manual, the metadata and `make test-lowest` agree on what is supported."""

import re
import runpy
import tomllib
from pathlib import Path

import tnqec

ROOT = Path(__file__).resolve().parents[1]
PAGE = (ROOT / "docs" / "installing.md").read_text(encoding="utf-8")


def test_every_dependency_has_a_floor_that_is_tested(capsys):
    runpy.run_path(str(ROOT / ".ci" / "floors.py"))
    floors = dict(line.split("==") for line in capsys.readouterr().out.split())
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    required = project["dependencies"] + project["optional-dependencies"]["dask"]
    assert floors.keys() == {re.match(r"\w+", each)[0] for each in required}


def test_the_manual_states_the_pythons_of_the_metadata():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pythons = re.findall(r"Python :: (3\.\d+)", " ".join(project["classifiers"]))
    assert project["requires-python"] == f">={pythons[0]}"
    assert f"Python {pythons[0]} to {pythons[-1]}" in PAGE


def test_packages_whose_private_classes_we_extend_have_a_ceiling():
    metadata = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    required = " ".join(tomllib.loads(metadata)["project"]["dependencies"])
    ceilings = dict(re.findall(r"(\w+)>=[\d.]+,<([\d.]+)", required))
    assert ceilings.keys() == {"numba", "quimb"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {tnqec.__version__}\n" in (ROOT / "CITATION.cff").read_text(
        encoding="utf-8"
    )
