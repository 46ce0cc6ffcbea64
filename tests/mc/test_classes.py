"""Chains that change class sample the exact posterior, and their study finds thresholds."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import stim

import tnqec
from tnqec._monte_carlo.classes.bonds import Bonds
from tnqec._monte_carlo.classes.sampler import BATCH, ClassSampler
from tnqec._monte_carlo.classes.seam import Seams
from tnqec._monte_carlo.classes.worm import Worm
from tnqec._monte_carlo.models.model import as_model
from tnqec._studies.phase.chains import Chains
from tnqec._studies.phase.class_change import class_change
from tnqec._studies.statistics import Estimate

HERE = {"seed": 1, "workers": 1, "progress": False}
LINE = {"nishimori": True, "estimator": "class_change"} | HERE
SHORT = "ignore:Some runs .* have not equilibrated"


def uneven_patch(size, p):
    code = tnqec.codes.planar(size)
    rates = p * np.random.default_rng(0).uniform(0.3, 1.7, code.n)
    return tnqec.Problem(code, tnqec.noise.bit_flip(rates))


def colour_patch(size, p):
    return tnqec.Problem(tnqec.codes.color(size), tnqec.noise.bit_flip(p))


def surface_circuit(size, p):
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=size, rounds=2, after_clifford_depolarization=p
    )


def decoded(system, errors):
    """The exact engine's result for errors [sample, variable]."""
    problem = tnqec.Problem._of(system.definition)
    syndromes = (system.definition.checks @ errors.T).T % 2
    return tnqec.decode(problem, syndromes, method="exact", max_classes=512)


@pytest.mark.parametrize(
    ("model", "size", "p", "moves", "sweeps"),
    [
        ("rbim", 4, 0.12, Worm, 4096),
        ("rbim", 4, 0.12, Seams, 2048),
        (uneven_patch, 4, 0.12, Worm, 4096),
        ("eight_vertex", 3, 0.2, Worm, 4096),
        ("eight_vertex", 3, 0.2, Seams, 8192),
        (colour_patch, 5, 0.12, Worm, 4096),
        ("three_body", 3, 0.12, Worm, 8192),
        ("six_body", 2, 0.04, Worm, 8192),
        (surface_circuit, 3, 0.03, Worm, 8192),
        ("four_body", 2, 0.3, Seams, 8192),
    ],
)
def test_both_chains_visit_the_classes_as_the_exact_posterior_says(model, size, p, moves, sweeps):
    system, rng = as_model(model).system(size, p), np.random.default_rng(1)
    bonds, errors = Bonds.of(system), system.errors(16, rng)
    sampler = ClassSampler(bonds, system.noise, system.definition)
    if model in ("rbim", "eight_vertex") and moves is Seams:
        sampler.moves = Seams.of(bonds)
    assert isinstance(sampler.moves, moves)
    # Take a syndrome that is in doubt, but whose classes are not all alike.
    exact = decoded(system, errors)
    chosen = abs(exact.posterior.max(axis=1) - 0.6).argmin()
    error = errors[chosen]
    classes = sampler.classes(np.tile(error[:, None], BATCH), sweeps, rng, lambda: None)
    # Translate the chains' names of the classes into the decoder's, through an error of each.
    count = bonds.logicals.shape[1]
    cycles = bonds.logicals @ (np.arange(2**count) >> np.arange(count)[:, None] & 1) % 2
    rivals = np.tile(error[:, None], 2**count).astype(int)
    rivals[bonds.free] ^= cycles
    flips = system.definition.observables @ rivals % 2
    expected = (flips.T[:, None] == exact.classes[chosen]).all(axis=2) @ exact.posterior[chosen]
    assert expected.sum() == pytest.approx(1)
    for start in classes:
        shares = (start[..., None] == bonds.classes(cycles)).mean(axis=1)
        scatter = np.maximum(shares.std(axis=0) / BATCH**0.5, 0.001)
        assert scatter.max() < 0.04
        np.testing.assert_array_less(abs(shares.mean(axis=0) - expected), 4.5 * scatter)


def test_short_chains_bracket_the_exact_chance_and_long_ones_meet_it():
    system, rng = as_model("rbim").system(6, 0.1), np.random.default_rng(2)
    exact = 1 - (decoded(system, system.errors(4000, rng)).posterior ** 2).sum(axis=1).mean()
    sampler = ClassSampler(Bonds.of(system), system.noise, system.definition)
    *lower, upper = np.vstack([sampler.batch(16, rng, lambda: None) for _ in range(16)]).mean(
        axis=0
    )
    assert lower == sorted(lower) and lower[-1] < exact - 0.05 and upper > exact + 0.05
    (chains,) = tnqec.phase("rbim", sizes=6, p=0.1, samples=512, **LINE).chains
    assert chains.equilibrated and chains.error < 0.015
    for value, error in (chains.lower, chains.upper, (chains.value, chains.error)):
        assert value == pytest.approx(exact, abs=4 * error)


def test_a_blind_chain_that_has_not_moved_forecasts_what_matching_does():
    system, rng = as_model(surface_circuit).system(3, 0.03), np.random.default_rng(3)
    errors, problem = system.errors(BATCH, rng), tnqec.Problem._of(system.definition)
    sampler = ClassSampler(Bonds.of(system), system.noise, system.definition)
    sampler.moves = SimpleNamespace(num_checks=1, run=lambda *_: 0)
    classes = sampler.classes(errors.T, 1, rng, lambda: None)
    matched = tnqec.decode(problem, errors @ problem.checks.T % 2, method="correlated_matching")
    wrong = (matched.prediction != errors @ problem.observables.T % 2).any(axis=1)
    assert wrong.any() and (classes[1, :, 0] == wrong).all()


def test_the_threshold_of_bit_flips(tmp_path):
    study = {"sizes": "4,8", "p": "0.06:0.16:4", "samples": 256, "out": tmp_path} | LINE
    diagram = tnqec.phase("rbim", **study)
    assert diagram.equilibrated and diagram.advice is None and not diagram.runs
    assert diagram.threshold_error < 0.01
    assert diagram.threshold == pytest.approx(0.1092, abs=3 * diagram.threshold_error)
    assert diagram.tc == pytest.approx(2 / np.log(1 / diagram.threshold - 1))
    assert len(json.loads(json.dumps(diagram.to_dict(), allow_nan=False))["chains"]) == 8
    assert tnqec.phase("rbim", **study).to_dict() == diagram.to_dict()  # Even the seconds.
    from matplotlib.figure import Figure

    from tnqec.plot._phases import draw_panels

    draw_panels(diagram, figure := Figure())
    drawn = figure.axes[0].containers[1][0].get_ydata()
    assert list(drawn) == [each.value for each in diagram.chains if each.size == 8]
    with pytest.raises(ValueError, match="no tempering runs"):
        tnqec.plot.crossing(diagram, "energy")


@pytest.mark.filterwarnings(SHORT)
def test_stopping_and_workers_change_no_number(tmp_path):
    def values(**more):
        (chains,) = tnqec.phase("rbim", sizes=4, p=0.1, **LINE | {"samples": 160} | more).chains
        return chains.samples, chains.sweeps, chains.lower, chains.upper

    assert values(out=tmp_path, max_seconds=1e-9)[0] == BATCH
    assert values(out=tmp_path, samples=64)[0] == 64
    with ThreadPoolExecutor(2) as executor:
        assert values(out=tmp_path) == values() == values(executor=executor, workers=2)
    with pytest.raises(ValueError, match="different study"):
        values(out=tmp_path, seed=2)


def test_chains_grow_until_they_equilibrate_and_advice_names_what_is_short(tmp_path):
    study = {"sizes": 9, "p": 0.032, "samples": 32, "sweeps": 512, "out": tmp_path} | LINE
    with pytest.warns(UserWarning, match="Sweeps are short at size 9"):
        (short,) = tnqec.phase("rpgm", **study).chains
    (long,) = tnqec.phase("rpgm", max_seconds=600, **study).chains
    assert (short.sweeps, short.equilibrated) == (512, False)
    assert long.sweeps > 512 and long.equilibrated
    assert short.lower.value < long.value < short.upper.value
    began = time.time()
    hurried = tnqec.phase("rbim", sizes=3, p=0.1, samples=10**7, max_seconds=0.2, **LINE)
    assert time.time() < began + 60 and "Samples are short at size 3" in str(hurried)


@pytest.mark.filterwarnings(SHORT)
def test_gauge_models_change_class_by_default():
    study = {"sizes": "3,4", "p": "0.02,0.04", "nishimori": True, "samples": 32, "sweeps": 512}
    diagram = tnqec.phase("rpgm", rungs=1, **study, **HERE)
    assert diagram.estimator == "class_change"
    assert len(diagram.runs) == len(diagram.chains) == 4
    assert diagram.other_rates.keys() == {"skewness", "correlation_length"}
    assert not tnqec.phase("rpgm", max_seconds=1e-3, **study, **HERE).runs
    assert tnqec.phase("rbim", rungs=1, **study, **HERE).estimator == "correlation_length"


def test_tempering_doubles_its_sweeps_while_there_is_time(tmp_path):
    study = {"sizes": 12, "p": 0.09, "nishimori": True, "rungs": 1, "sweeps": 512} | HERE
    with pytest.warns(UserWarning, match="Sweeps are short at size 12"):
        assert tnqec.phase("rbim", max_seconds=1e-9, **study).runs[0].sweeps == 512
    (run,) = tnqec.phase("rbim", max_seconds=600, out=tmp_path, **study).runs
    assert run.sweeps > 512 and run.equilibrated[0]
    (again,) = tnqec.phase("rbim", max_seconds=1e-9, out=tmp_path, **study).runs
    assert again.sweeps == run.sweeps and again["energy"].value == run["energy"].value


def curves(rates, error, sizes=(8, 12, 16, 24), equilibrated=True):
    """Chains that obey scaling about p = 0.1, with a correction at small sizes."""
    rng, found = np.random.default_rng(0), []
    for size in sizes:
        for p in rates:
            value = 0.4 + (p - 0.1) * size + 0.3 / size**1.5 + error * rng.normal()
            sides = {"lower": Estimate(value, error), "upper": Estimate(value, error)}
            own = {"size": size, "p": p, "value": value, "error": error}
            found.append(Chains._of(equilibrated=equilibrated, **own, **sides))
    return found


def test_the_threshold_is_extrapolated_in_the_size():
    found = class_change(curves(np.linspace(0.097, 0.103, 5), 5e-5))
    # The largest two sizes cross at 0.10027.
    whole = np.hypot(found.error, found.finite_size_error)
    assert whole < 1e-4 and found.value == pytest.approx(0.1, abs=2.5 * whole)
    assert "(finite size)" in str(found)
    coarse = class_change(curves([0.095, 0.105], 5e-5, sizes=(16, 24)))
    assert coarse.value == pytest.approx(0.10027, abs=2e-5) and coarse.finite_size_error is None


@pytest.mark.parametrize(
    ("rates", "error", "equilibrated", "remedy"),
    [
        ([0.08, 0.085, 0.09], 0.002, True, "add higher rates"),
        ([0.11, 0.115, 0.12], 0.002, True, "add lower rates"),
        ([0.099, 0.1, 0.101], 0.05, True, "add samples"),
        ([0.11, 0.115, 0.12], 0.002, False, "add sweeps"),
    ],
)
def test_without_a_threshold_the_reason_names_what_is_short(rates, error, equilibrated, remedy):
    found = class_change(curves(rates, error, equilibrated=equilibrated))
    assert found.value is None and found.reason.endswith(remedy)


def qutrits(size, p):
    return tnqec.Problem(tnqec.codes.toric(size, dimension=3), tnqec.noise.bit_flip(p))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("rbim", {"nishimori": False, "temperatures": 1}, "class_change needs nishimori"),
        ("rbim", {"max_seconds": 0}, "finite and above 0"),
        ("rbim", {"max_seconds": np.nan}, "finite and above 0"),
        (qutrits, {}, "more than two values"),
        (
            tnqec.Hamiltonian.from_terms([((0, 1), 1), ((1, 2), 1)]),
            {"sizes": None},
            "bare Hamiltonian",
        ),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        tnqec.phase(model, **{"sizes": 3, "p": 0.1} | LINE | options)
