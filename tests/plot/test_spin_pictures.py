import numpy as np
import pytest

import tnqec
from tnqec import codes, noise, plot

SQUARE = [(0, 0), (2, 0), (0, 2), (2, 2)]


def test_terms_show_their_sign_strength_and_size(ax, places):
    terms = [((0, 1), 1.5), ((0, 1), 0.5), ((2, 3), 0.5), ((1, 3), -1), ((2,), -1), (range(4), 1)]
    terms.append(((0, 2), [[0, np.inf], [np.inf, 0]]))
    assert plot.hamiltonian(tnqec.Hamiltonian.from_terms(terms, SQUARE), ax=ax) is ax
    assert places("J > 0, 2-body") == [[1, 0], [1, 2]]
    assert places("J < 0, 2-body") == [[2, 1]]
    assert places("J < 0, 1-body") == [[0, 2]]
    assert places("J > 0, many-body") == [[1, 1]]
    assert places("constraint, 2-body") == [[0, 1]]
    (bonds,) = (c for c in ax.collections if c.get_gid() == "J > 0, 2-body")
    assert np.divide(*bonds.get_linewidths()) == pytest.approx(4)


@pytest.mark.parametrize(("d", "name"), [(2, "J < 0"), (3, "lowest elsewhere")])
def test_an_error_turns_its_bond_red_the_short_way_round(d, name, ax, places):
    code = codes.toric(4, dimension=d)
    error = np.eye(2 * code.n, dtype=int)[3]
    plot.hamiltonian(tnqec.Problem(code, noise.bit_flip(0.1)).hamiltonian(error), ax=ax)
    assert code.coordinates[3].tolist() == [3.5, 0]
    assert {(x % 4, y % 4) for x, y in places(f"{name}, 2-body")} == {(3.5, 0)}


@pytest.mark.parametrize("from_quimb", [False, True])
def test_the_network_has_a_node_for_each_tag_and_its_bonds(from_quimb, ax, drawn, places):
    code = codes.rotated_surface(3)
    problem = tnqec.Problem(code, noise.depolarizing(0.1))
    assert plot.network(problem.tensor_network() if from_quimb else problem, ax=ax) is ax
    assert (len(places("spins")), len(places("factors"))) == (8, 9)
    assert len(drawn("bonds")) == code.stabilizers.sum()
    assert len({*map(tuple, places("spins") + places("factors"))}) == 17


@pytest.mark.parametrize("draw", [plot.hamiltonian, plot.network])
@pytest.mark.parametrize(
    "problem",
    [
        tnqec.Problem(codes.color(5), noise.depolarizing(0.1)),
        tnqec.Problem(codes.toric_3d(3), noise.phase_flip(0.1)),
        tnqec.Problem(codes.repetition(5), noise.depolarizing(0.1)),
        tnqec.Problem(codes.repetition(5), noise.bit_flip(0.1)),
        tnqec.Problem(tnqec.Code(codes.planar(3).stabilizers), noise.bit_flip(0.1)),
    ],
)
def test_every_spin_has_its_own_mark(draw, problem, ax, places):
    draw(problem, ax=ax)
    assert len({*map(tuple, places("spins"))}) == problem.hamiltonian().num_spins


def test_a_code_is_not_a_hamiltonian():
    with pytest.raises(TypeError, match="make a Problem of it"):
        plot.hamiltonian(codes.steane())
