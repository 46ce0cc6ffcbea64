"""Worm moves (Prokof'ev and Svistunov, Phys. Rev. Lett. 87, 160601, 2001), for point defects.

A worm flips an error, which leaves defects: checks that disagree with the syndrome. It then flips
errors next to the defects, and so moves them, until they annihilate. If they went round the torus,
or from one boundary to another, the class has changed. On a graph there are two defects at most,
as in the decoder of Tobias, Breuckmann and Placke (arXiv:2603.05428).

In a colour code an error flips three or four checks, one of each colour. A pair of such errors
moves one defect to the next check of its colour, so pairs are moves too. One error lets a string
branch, into a state with at most one defect of each colour:

    r━━━━━━r        r━━━━━━┳━━g
                           ┗━━━━b

In a surface-code circuit, an error that flips three or four checks is the sum of edges, as Y is of
X and Z. Flipping it together with one of those carries a defect along the other.

A plain worm is trapped wherever it has erased a long string of errors, since it must pay for that
string again to close. But only closed states are measured, so open ones may have any weight. Here
a defect at check c has a fugacity z_c, which is tuned until all checks are visited equally often,
as in Wang and Landau (Phys. Rev. Lett. 86, 2050, 2001). Branched states have one more factor.

Time is counted in worms, not in steps: stopping after some number of steps would favour the states
whose worms are long. A worm that passes a limit is undone. Its reverse is as long, so that keeps
detailed balance.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from tnqec._algebra.matrices import compressed, reduced
from tnqec._monte_carlo.classes.bonds import Bonds
from tnqec._monte_carlo.kernels.random import GOLDEN, counter
from tnqec._runtime.arrays import Digits, Floats, Indices
from tnqec._runtime.jit import inlined, kernel
from tnqec._runtime.splitmix import mixed

COLOURS = 4
"""The most colours, which is that of the 3D colour code."""
GAINS = (2.0, 1.0, 0.5, 0.25)
"""How far each stage of tuning may move the log of a fugacity, for a check with the mean share of
the visits. For the plaquette model at size 8 and the six-body one at size 4, these gave a narrower
bracket than no tuning did, or than four times these gains."""
MAX_GAIN = 0.2
"""The most that one visit changes a fugacity. It is a judgement, and matters only in short runs."""
LONGEST_SHARE, LONGEST = 1 / 8, 2**25
"""A worm is undone once it has taken this share of a run's steps, or this many. They are
judgements: the first bounds the time that a sample can take, and the second the memory."""
_NEVER = 2**62
_ONE, _HALF, _MIDDLE, _LOW = map(np.uint64, (1, 32, 2**31, 2**32 - 1))

Widths = tuple[tuple[int, ...], tuple[int, ...]]
"""Tuples as long as a move's rows of checks and of terms. Their lengths are part of their numba
type, so the kernel is compiled for each kind of lattice with its loops unrolled."""


class Moves(NamedTuple):
    """The errors, and pairs of errors, that a worm may flip.

    Rows are padded with one more check and one more term than there are, which do nothing.
    """

    checks: np.ndarray
    """(moves, places): the checks that each flips."""
    terms: np.ndarray
    """(moves, places): the terms that each reverses."""
    labels: Indices
    colours: Digits
    """The XOR of its checks' colours, each of which is one bit."""
    starts: Indices
    slots: np.ndarray
    """The moves that flip check c are in `slots[starts[c] : starts[c + 1]]`. A row has the move,
    the check to which it carries the defect (or the padding, if it does more), and its terms."""


class Worm(NamedTuple):
    """The plan of a worm for one problem."""

    moves: Moves
    couplings: Floats

    @classmethod
    def of(cls, bonds: Bonds) -> "Worm | None":
        """Plan a worm, or give None unless the problem is a colour code or splits into edges."""
        effects = bonds.checks.T.tocsr().astype(np.int64)
        if (found := _colour_moves(effects) or _split_moves(effects)) is None:
            return None
        flipped, colours = found
        checks = reduced(flipped @ effects, 2)
        rows, terms = _padded(checks), _padded(reduced(flipped @ bonds.parities.T, 2))
        starts, incident, _ = compressed(checks.T.tocsr())
        size, tints = len(colours), np.bitwise_xor.reduce(np.r_[colours, 0][rows], axis=1)
        carries = (np.diff(checks.indptr) == 2) & (tints == 0)
        far_ends = rows[incident, :2].sum(axis=1) - np.repeat(range(size), np.diff(starts))
        slots = [incident, np.where(carries[incident], far_ends, size), terms[incident]]
        labels = np.bitwise_xor.reduceat(bonds.labels[flipped.indices], flipped.indptr[:-1])
        moves = Moves(
            rows, terms, labels, tints.astype(np.uint8), starts, np.column_stack(slots).astype("u4")
        )
        return cls(moves, bonds.couplings)

    @property
    def num_checks(self) -> int:
        return len(self.moves.starts) - 1

    def run(
        self, planted: Digits, blind: Digits, steps: int, records: int, rng: np.random.Generator
    ) -> Indices:
        """Run one sample's two chains for about this many steps each, from these broken terms.

        It returns how far each chain's class has moved, as [start, record]. Only the blind chain
        tunes the worm. So the moves follow from the syndrome alone, and the planted chain is in
        equilibrium throughout.
        """
        ratios = np.ones((2, len(planted) + 1))
        ratios[:, :-1] = np.exp(self.couplings * (4.0 * np.stack([planted, blind]) - 2))
        fugacities, position = np.ones(self.num_checks + 2), counter(rng)
        trail = np.empty(int(np.clip(steps * LONGEST_SHARE, 2, LONGEST)), np.uint32)
        classes = np.zeros((2, records), np.int64)

        widths = (0,) * self.moves.checks.shape[1], (0,) * self.moves.terms.shape[1]

        def crawl(start: int, found: Indices, worms: int, budget: int, gain: float = 0.0) -> int:
            state = ratios[start], fugacities, trail, position
            return _crawl(widths, *self.moves, *state, found, worms, budget, gain)

        burnt, stage = np.zeros(1, np.int64), steps // (2 * len(GAINS)) + 1
        for gain in GAINS:
            crawl(1, burnt, _NEVER, stage, min(gain * self.num_checks / stage, MAX_GAIN))
        # A quarter of a run, with the fugacities fixed, finds how many worms a record can afford.
        worms = -(-4 * crawl(1, burnt, _NEVER, steps // 4 + 1) // records)
        classes[1] = burnt
        for start in range(2):
            crawl(start, classes[start], worms, _NEVER)
        return classes


def _colour_moves(effects: sp.csr_array) -> tuple[sp.csr_array, Indices] | None:
    """List the errors that each move of a graph or a colour code flips, and colour the checks.

    `effects` has the checks of each error.
    """
    degrees = np.diff(effects.indptr)
    if not 0 < degrees.max() <= COLOURS:
        return None
    singles, wide = sp.eye_array(len(degrees), dtype=np.int64, format="csr"), degrees > 2
    shared = sp.triu(effects[wide] @ effects[wide].T, 1, format="coo")
    first, second = np.flatnonzero(wide)[[shared.row, shared.col]]
    kept = degrees[first] + degrees[second] - 2 * shared.data == 2
    pairs = singles[first[kept]] + singles[second[kept]]
    colours = _colours(effects[wide], reduced(pairs @ effects, 2), effects[degrees == 2])
    return None if colours is None else (sp.vstack([singles, pairs], format="csr"), colours)


def _split_moves(effects: sp.csr_array) -> tuple[sp.csr_array, Indices] | None:
    """List the moves where wide errors split into edges, as those of a surface-code circuit do.

    A wide error is flipped only together with a partner that leaves one edge of it. The partners
    are edges, or else wide errors that have found theirs already. So the moves reach every error,
    and never make more than two defects.
    """
    degrees = np.diff(effects.indptr)
    singles, reached = sp.eye_array(len(degrees), dtype=np.int64, format="csr"), degrees <= 2
    moves = [singles[reached]]
    while not reached.all():
        shared = (effects[~reached] @ effects[reached].T).tocoo()
        first, second = np.flatnonzero(~reached)[shared.row], np.flatnonzero(reached)[shared.col]
        kept = degrees[first] + degrees[second] - 2 * shared.data <= 2
        if not kept.any():
            return None
        moves.append(singles[first[kept]] + singles[second[kept]])
        reached[first[kept]] = True
    colours = np.zeros(effects.shape[1], np.int64)
    return (sp.vstack(moves, format="csr"), colours) if degrees.any() else None


def _colours(wide: sp.csr_array, pairs: sp.csr_array, edges: sp.csr_array) -> Indices | None:
    """Give each check a colour as one bit, such that no wide error flips two checks of one colour.

    The arguments are the checks that are flipped by the errors of three or more, by the pairs of
    those that move a defect, and by the errors of two. Checks that no wide error can reach get 0.
    """
    count, region = connected_components(pairs.T @ pairs, directed=False)
    members = sp.csr_array((np.ones(len(region), np.int64), (np.arange(len(region)), region)))
    # A wrong measurement joins two regions of one colour, but an error at a boundary joins two
    # colours. The second kind is known because some wide error flips both regions.
    joined, apart = ((rows @ members).T @ (rows @ members) > 0 for rows in (edges, wide))
    count, merged = connected_components(joined > apart, directed=False)
    colour = merged[region]
    used = np.unique(colour[wide.indices])
    if len(used) > COLOURS:
        return None
    bits = np.zeros(count, np.int64)
    bits[used] = 1 << np.arange(len(used))
    # A sum of bits equals their XOR only if they differ.
    own = np.r_[bits[colour], 0][_padded(wide)]
    return bits[colour] if (own.sum(axis=1) == np.bitwise_xor.reduce(own, axis=1)).all() else None


def _padded(matrix: sp.csr_array) -> np.ndarray:
    """List each row's columns, padded to one length with the number of columns."""
    lengths = np.diff(matrix.indptr)
    rows = np.full((len(lengths), lengths.max(initial=1)), matrix.shape[1], np.uint32)
    rows[np.arange(rows.shape[1]) < lengths[:, None]] = matrix.indices
    return rows


@inlined
def _flip(
    widths: Widths,
    move: np.uint32,
    checks: np.ndarray,
    terms: np.ndarray,
    ratios: Floats,
    signs: Floats,
) -> None:
    for j in range(len(widths[1])):
        ratios[terms[move, j]] = 1 / ratios[terms[move, j]]
    for j in range(len(widths[0])):
        signs[checks[move, j]] = -signs[checks[move, j]]


@inlined
def _slot(starts: Indices, head: np.uint64, draw: np.uint64) -> np.uint64:
    """Pick one of a check's moves, by a uniform number of 32 bits."""
    degree = np.uint64(starts[head + _ONE] - starts[head])
    return np.uint64(starts[head]) + (draw * degree >> _HALF)


@kernel
def _crawl(
    widths: Widths,
    checks: np.ndarray,
    terms: np.ndarray,
    labels: Indices,
    colours: Digits,
    starts: Indices,
    slots: np.ndarray,
    ratios: Floats,
    fugacities: Floats,
    trail: np.ndarray,
    position: np.ndarray,
    found: Indices,
    worms: int,
    budget: int,
    gain: float,
) -> int:
    """For each entry of `found`, run this many worms, and XOR the class's change so far into it.

    No worm begins once `budget` steps are spent. It returns how many were run.

    `ratios[t]` is what reversing term t would multiply the weight by. `fugacities` has z_c for each
    check, a 1 for the padding, and then the factor for branched states. `trail` lists the moves of
    the present worm.

    A step picks one of the n defects, and then one of its moves. So a move is proposed with the
    chance Σ 1 / (n × degree) over its checks that are defects, and its reverse with the same sum
    over the others. A closed state picks any move. Its own weight is chosen so that its side of the
    Metropolis–Hastings ratio is `opening`, which makes opening about as easy as moving.
    """
    size = len(starts) - 1
    # A check's sign is what flipping it adds to the number of defects.
    signs, shares = np.zeros(size + 1), np.zeros(size + 1)
    for c in range(size):
        signs[c], shares[c] = 1, 1 / (starts[c + 1] - starts[c])
    opening, defects = size / starts[size], np.zeros(2 * COLOURS + 1, np.uint32)
    # This is the factor of a state, over its number of defects, by that number and their colours.
    sectors = np.zeros((2 * COLOURS + 1, 2**COLOURS))
    for mask in range(2**COLOURS):
        sectors[1, mask], sectors[2, mask] = 1, 1 / 2
    x, label, steps, total, visits, branched = position[0], 0, 0, 0, size, size // 2
    for record in range(len(found)):
        done = 0
        while done < worms and steps < budget:
            n, mask, length, limit = 0, 0, np.uint64(0), steps + len(trail)
            while steps < limit:
                if visits >= size:
                    # Tuning lowers the fugacities, so restore their geometric mean. Also move the
                    # branched states towards half of the visits.
                    rise = (1 - gain) ** (-visits / size)
                    for c in range(size if steps else 0):
                        fugacities[c] *= rise
                    factor = fugacities[size + 1] * rise ** (8 - 16 * branched / visits)
                    fugacities[size + 1] = factor = min(factor, 1.0)
                    sectors[4, 15], visits, branched = factor / 4, 0, 0
                    for missing in range(COLOURS):
                        sectors[3, 15 ^ 1 << missing] = factor / 3
                if n == 2:
                    # Most steps just carry one of two defects along an edge. They are the same
                    # steps as below, with less bookkeeping. A step of any other kind is left, with
                    # its random number, for below.
                    a, b, began = np.uint64(defects[0]), np.uint64(defects[1]), steps
                    signs[a] = signs[b] = 1
                    stop = min(limit - 1, steps + size) if gain else limit - 1
                    while steps < stop:
                        bits = mixed(x + GOLDEN)
                        second = bits & _LOW >= _MIDDLE
                        head, tail = (b if second else a), (a if second else b)
                        slot = _slot(starts, head, (bits << _ONE) & _LOW)
                        move, to = slots[slot, 0], np.uint64(slots[slot, 1])
                        if to == tail or to == np.uint64(size):
                            break
                        steps, x, ratio = steps + 1, x + GOLDEN, fugacities[to] * shares[to]
                        for j in range(len(widths[1])):
                            ratio *= ratios[slots[slot, 2 + j]]
                        uniform = np.int64(bits >> _HALF) * 2.0**-32
                        taken = uniform * fugacities[head] * shares[head] < ratio
                        if gain:
                            fugacities[head] *= 1 - gain
                        if taken:
                            for j in range(len(widths[1])):
                                ratios[slots[slot, 2 + j]] = 1 / ratios[slots[slot, 2 + j]]
                            trail[length], length = move, length + _ONE
                            label ^= labels[move]
                            a, b = (a if second else to), (to if second else b)
                    signs[a] = signs[b] = -1
                    defects[0], defects[1] = a, b
                    visits += steps - began if gain else 0
                steps, x = steps + 1, x + GOLDEN
                bits = mixed(x)
                if n:
                    # What is left after choosing the defect is still uniform, and picks the move.
                    draw = (bits & _LOW) * np.uint64(n)
                    head = np.uint64(defects[draw >> _HALF])
                    move = slots[_slot(starts, head, draw & _LOW), 0]
                    if gain:
                        fugacities[head] *= 1 - gain
                        visits, branched = visits + 1, branched + (n > 2)
                else:
                    move = np.uint32((bits & _LOW) * np.uint64(len(labels)) >> _HALF)
                ratio, uniform = 1.0, np.int64(bits >> _HALF) * 2.0**-32
                change, both, net = 0.0, 0.0, 0.0
                for j in range(len(widths[1])):
                    ratio *= ratios[terms[move, j]]
                for j in range(len(widths[0])):
                    check = checks[move, j]
                    sign, share, z = signs[check], shares[check], fugacities[check]
                    ratio *= z if sign > 0 else 1.0
                    uniform *= 1.0 if sign > 0 else z
                    change, both, net = change + sign, both + share, net + sign * share
                new, new_mask = n + int(change), mask ^ colours[move]
                there = sectors[np.uint64(n), np.uint64(mask)] * (both - net) / 2 if n else opening
                back = sectors[np.uint64(new), np.uint64(new_mask)] * (both + net) / 2
                if uniform * there < ratio * (back if new else opening):
                    _flip(widths, move, checks, terms, ratios, signs)
                    # Keep the defects that remain, and add the new ones.
                    kept = np.uint64(0)
                    for j in range(max(len(widths[0]), 2)):
                        defects[kept] = check = defects[j]
                        kept += np.uint64((signs[check] < 0) & (j < n))
                    for j in range(len(widths[0])):
                        defects[kept] = check = checks[move, j]
                        kept += np.uint64(signs[check] < 0)
                    trail[length], length = move, length + _ONE
                    n, mask, label = new, new_mask, label ^ labels[move]
                if not n:
                    break
            for j in range(np.int64(length) if n else 0):
                _flip(widths, trail[j], checks, terms, ratios, signs)
                label ^= labels[trail[j]]
            done += 1
        found[record] ^= label
        total += done
    position[0] = x
    return total
