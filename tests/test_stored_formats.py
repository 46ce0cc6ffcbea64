"""Results that a release stored still open whole, and nothing in them is run again."""

import shutil
from pathlib import Path

import pytest

import tnqec

HERE = {"workers": 1}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("stored"), tmp_path / "stored")


def test_threshold_format_1(stored):
    path = stored / "threshold_1.csv"
    grid = {"sizes": [3, 5], "p": [0.3], "shots": 1000}
    resumed = tnqec.threshold("repetition", "bit_flip", out=path, **grid, **HERE)
    for study in (resumed, tnqec.thresholds.fit(path)):
        assert [point.errors for point in study.points] == [217, 162]
        assert study.points[0].posterior.value == pytest.approx(0.212140540540551)
        assert study.seconds == pytest.approx(0.231, abs=0.002)


@pytest.mark.filterwarnings("ignore:Some runs")
def test_phase_format_1(stored):
    grid = {"sizes": "3,4", "p": 0.05, "temperatures": "1.5:3:3", "samples": 16, "sweeps": 512}
    diagram = tnqec.phase("rbim", kernel="general", out=stored / "phase_1", **grid, **HERE)
    run = diagram.runs[1]
    assert run["energy"].value == pytest.approx([-1.67333984, -1.24145508, -0.82763672])
    assert run["correlation_length"].value == pytest.approx([1.46858703, 0.59598211, 0.33331135])
    assert diagram.seconds == pytest.approx(0.5544812260050094)
