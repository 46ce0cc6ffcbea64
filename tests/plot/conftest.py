import numpy as np
import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Axes that are rendered afterwards, which is when matplotlib reads most of what it got."""
    axes = Figure(figsize=(3, 3), dpi=40).subplots()
    yield axes
    axes.figure.draw_without_rendering()


@pytest.fixture
def drawn(ax):
    """The corners of every shape with some name."""

    def shapes(name):
        paths = [p for c in ax.collections if c.get_gid() == name for p in c.get_paths()]
        return [p.vertices if p.codes is None else p.vertices[:-1] for p in paths]

    return shapes


@pytest.fixture
def places(drawn):
    """The middle of every shape with some name, sorted."""
    return lambda name: sorted(np.round(s.mean(axis=0), 6).tolist() for s in drawn(name))
