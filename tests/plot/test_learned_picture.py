import matplotlib.pyplot as plt
import numpy as np
import pytest
import stim

import tnqec
from tnqec import Problem, codes, noise, plot


def test_a_noisy_qubit_is_the_reddest_line(ax, drawn):
    code = codes.toric(3)
    rates = np.where(np.arange(code.n) == 4, 0.2, 0.03)
    syndromes, _ = Problem(code, noise.bit_flip(rates)).sample(3000, seed=0)
    plot.learned_noise(tnqec.learn(Problem(code, noise.bit_flip(0.03)), syndromes), ax=ax)
    (lines,) = (each for each in ax.collections if each.get_gid() == "between")
    colours = lines.get_colors()
    reddest = drawn("between")[np.argmax(colours[:, 0] - colours[:, 2])]
    np.testing.assert_allclose(reddest.mean(axis=0) % code.periods, code.coordinates[4])


def test_a_circuit_is_drawn_without_its_time(ax, places):
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
    )
    plot.learned_noise(
        tnqec.learn(circuit, circuit.compile_detector_sampler(seed=0).sample(2000)), ax=ax
    )
    sites = {tuple(position[:2]) for position in circuit.get_detector_coordinates().values()}
    assert places("in time") == sorted(map(list, sites))
    assert places("several") and places("boundary")


def test_a_long_line_bows_round_the_check_that_it_passes(ax, drawn):
    model = stim.DetectorErrorModel(
        "error(0.1) D0 D1\nerror(0.1) D1 D2\nerror(0.05) D0 D2\n"
        + "".join(f"detector({x}, 0, 0) D{x}\n" for x in range(3))
    )
    plot.learned_noise(tnqec.learn(model, Problem(model).sample(500, seed=0)[0]), ax=ax)
    assert sorted(abs(line[:, 1]).max() > 0.3 for line in drawn("between")) == [False, False, True]


def test_named_parameters_have_no_picture():
    syndromes, _ = Problem(codes.steane(), noise.bit_flip(0.1)).sample(200, seed=0)
    learned = tnqec.learn(codes.steane(), syndromes, noise="bit_flip", parameters={"p": 0.1})
    with pytest.raises(ValueError, match="named parameters"):
        plot.learned_noise(learned)


def test_the_legend_and_the_bar_stay_apart_and_inside_the_figure():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
    )
    ax = plot.learned_noise(tnqec.learn(circuit, Problem(circuit).sample(2000, seed=0)[0]))
    ax.figure.draw_without_rendering()
    legend, bar = ax.get_legend().get_tightbbox(), ax.child_axes[0].get_tightbbox()
    assert not legend.overlaps(bar) and ax.bbox.width > 0.6 * ax.figure.bbox.width
    for box in (legend, bar):
        assert ax.figure.bbox.count_contains(box.corners()) == 4
    plt.close(ax.figure)
