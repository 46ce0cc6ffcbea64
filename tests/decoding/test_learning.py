"""`learn` recovers the noise that its shots were drawn from, and says when it cannot."""

import json
import pickle

import numpy as np
import pytest
import scipy.optimize
import stim

import tnqec
from tests.enumeration import enumerate_bits
from tnqec import Problem, codes, noise
from tnqec._decoding.learning import geometry, priors
from tnqec._decoding.learning import learn as learning
from tnqec._problem.export import with_priors

pytestmark = pytest.mark.filterwarnings("error")


def memory(rounds=3, gate=0.01, readout=0.02, task="surface_code:rotated_memory_z"):
    return stim.Circuit.generated(
        task,
        distance=3,
        rounds=rounds,
        after_clifford_depolarization=gate,
        before_measure_flip_probability=readout,
    )


def scaled(problem, factors):
    return Problem._of(with_priors(problem._definition, problem.priors * factors))


@pytest.fixture(scope="module")
def device():
    """A true model, a start that is wrong by factors of two, and shots from stim's own sampler."""
    truth = Problem.from_circuit(memory())
    start = scaled(truth, 2.0 ** np.random.default_rng(0).choice([-1, 1], truth.num_variables))
    return (
        truth,
        start,
        *memory().compile_detector_sampler(seed=1).sample(8000, separate_observables=True),
    )


@pytest.fixture(scope="module")
def learned(device):
    return tnqec.learn(*device[1:], threads=1)


def assert_recovers(fit, truth):
    misses = (fit.priors - truth.priors) / fit.errors
    assert 0.6 < np.sqrt(np.mean(misses**2)) < 1.3
    assert np.mean(np.abs(misses) < 2) > 0.9
    assert np.abs(np.log(fit.priors / truth.priors))[truth.priors > 0.01].mean() < 0.1


def test_it_recovers_the_priors_and_its_errors_cover_them(device, learned):
    assert_recovers(learned, device[0])
    assert learned.converged and learned.bursts < 5 and learned.indistinguishable == ()
    assert learned.log_likelihood[-1] > learned.log_likelihood[0] + 0.1
    assert learned.measured[device[0].priors > 0.01].all() and not learned.measured.all()
    np.testing.assert_allclose(learned.problem.priors, learned.priors, rtol=1e-12)


def test_it_needs_no_flips(device):
    assert_recovers(tnqec.learn(*device[1:3], threads=1), device[0])


def test_the_first_log_likelihood_is_that_of_every_tenth_shot(device, learned):
    _, start, syndromes, flips = device
    log_z = tnqec.decode(start, syndromes[9::10]).log_z
    expected = np.take_along_axis(log_z, flips[9::10].astype(int), axis=1).mean()
    assert learned.log_likelihood[0] == pytest.approx(expected, abs=0.02)


def test_with_many_shots_it_finds_the_maximum_of_the_enumerated_likelihood():
    checks = np.array([[1, 0, 0, 1, 0, 1], [0, 1, 0, 1, 1, 1], [0, 0, 1, 0, 1, 1]])
    none = np.zeros((0, 6), int)
    truth = Problem.from_check_matrix(checks, None, [0.1, 0.05, 0.2, 0.08, 0.15, 0.03])
    syndromes, _ = truth.sample(200_000, seed=0)
    counts = np.unique(syndromes, axis=0, return_counts=True)[1]

    def chances(p):
        return np.exp(enumerate_bits(checks, none, p)[1][:, 0])

    def cost(p):
        return -counts @ np.log(chances(p))

    best = scipy.optimize.minimize(
        cost, truth.priors, method="Powell", bounds=[(0.01, 0.4)] * 6, tol=1e-10
    ).x
    slopes = scipy.optimize.approx_fprime(best, chances)
    errors = np.sqrt(np.linalg.inv(200_000 * slopes.T / chances(best) @ slopes).diagonal())
    fit = tnqec.learn(Problem.from_check_matrix(checks, None, 0.001), syndromes)
    np.testing.assert_allclose(fit.errors, errors, rtol=0.02)
    assert (np.abs(fit.priors - best) < 0.15 * errors).all()


def test_one_bad_error_is_not_shrunk_to_the_others(device):
    start = device[0]
    bad = int(np.argsort(start.priors)[len(start.priors) // 2])
    truth = scaled(start, np.where(np.arange(start.num_variables) == bad, 10, 1))
    fit = tnqec.learn(start, *truth.sample(5000, seed=0))
    assert abs(fit.priors[bad] - truth.priors[bad]) < 3 * fit.errors[bad] < 0.5 * truth.priors[bad]
    assert str(fit).splitlines()[-5].startswith(f"{bad} ")


def test_the_learned_model_keeps_its_decompositions_and_is_plain_data(learned):
    before = memory().detector_error_model(decompose_errors=True).flattened()
    after = learned.problem.to_dem()
    assert [line.targets_copy() for line in after] == [line.targets_copy() for line in before]
    np.testing.assert_allclose(np.sort(Problem.from_dem(after).priors), np.sort(learned.priors))
    assert json.loads(json.dumps(learned.to_dict()))["priors"] == learned.priors.tolist()
    assert str(pickle.loads(pickle.dumps(learned))) == str(learned)


@pytest.mark.parametrize("task", ["surface_code:rotated_memory_x", "repetition_code:memory"])
def test_repeats_are_the_errors_to_which_stim_gives_one_prior(task):
    problem = Problem.from_circuit(memory(rounds=9, task=task))
    repeats = geometry.kinds_of(problem._definition, np.arange(problem.num_variables)).repeats
    means = np.bincount(repeats, problem.priors) / np.bincount(repeats)
    np.testing.assert_allclose(problem.priors, means[repeats], rtol=1e-9)
    assert np.bincount(repeats).max() >= 5


@pytest.mark.parametrize("how", ["on request", "when large"])
def test_rounds_can_share_their_priors(how, monkeypatch):
    circuits = (memory(12, p, p, "repetition_code:memory") for p in (0.02, 0.01))
    # A third axis shows that the last is time.
    truth, start = (
        Problem.from_circuit(
            stim.Circuit(
                str(c)
                .replace("DETECTOR(", "DETECTOR(0, ")
                .replace("SHIFT_COORDS(", "SHIFT_COORDS(0, ")
            )
        )
        for c in circuits
    )
    shots = truth.sample(3000, seed=0)
    alone = tnqec.learn(start, *shots, share_rounds=False)
    monkeypatch.setattr(priors, "WHOLE", 10 if how == "when large" else priors.WHOLE)
    shared = tnqec.learn(start, *shots, share_rounds=None if how == "when large" else True)
    assert len(set(shared.priors)) < len(set(alone.priors)) / 2 == start.num_variables / 2
    np.testing.assert_allclose(shared.priors, truth.priors, rtol=0.3)


@pytest.mark.parametrize("coordinates", [True, False])
def test_blocks_give_nearly_the_fit_of_one_matrix(coordinates, monkeypatch):
    truth = Problem.from_circuit(memory(40, 0.02, 0.02, "repetition_code:memory"))
    start = scaled(truth, np.random.default_rng(0).choice([0.5, 2], truth.num_variables))
    if not coordinates:
        start = Problem.from_check_matrix(start.checks, start.observables, start.priors)
    shots = truth.sample(4000, seed=0)
    whole = tnqec.learn(start, *shots, share_rounds=False)
    for name in ("WHOLE", "CORE", "HALO"):
        monkeypatch.setattr(geometry, name, 80)
    blocked = tnqec.learn(start, *shots, share_rounds=False)
    assert 0 < np.sqrt(np.mean(((blocked.priors - whole.priors) / whole.errors) ** 2)) < 0.4
    assert np.median(blocked.errors / whole.errors) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("kind", ["random", "ten times the noise"])
def test_a_burst_does_not_wreck_the_fit(kind):
    truth = Problem.from_circuit(memory(3, 0.004, 0.004))
    syndromes, flips = truth.sample(3000, seed=0)
    burst = scaled(truth, 10).sample(90, seed=1)
    if kind == "random":
        burst = (np.random.default_rng(0).integers(2, size=array.shape) for array in burst)
    syndromes[1000:1090], flips[1000:1090] = burst
    fit = tnqec.learn(truth, syndromes, flips)
    # Taken as ordinary, these shots would raise the total by 27% or more.
    assert fit.priors.sum() == pytest.approx(
        truth.priors.sum(), rel=0.05 if kind == "random" else 0.2
    )
    assert (80 if kind == "random" else 10) < fit.bursts < 100


def test_a_burst_is_found_among_shots_that_often_have_no_events():
    truth = Problem.from_circuit(memory(4, 0.005, 0.015))
    syndromes, _ = truth.sample(4000, seed=0)
    assert 0.27 < (~syndromes.any(axis=1)).mean() < 0.5
    syndromes[1000:1160] = np.random.default_rng(0).integers(2, size=(160, truth.num_checks))
    fit = tnqec.learn(truth, syndromes)
    assert 145 < fit.bursts < 175
    assert fit.priors.sum() == pytest.approx(truth.priors.sum(), rel=0.05)


def test_flips_of_other_shots_earn_a_warning():
    truth = Problem(codes.repetition(5), noise.bit_flip(0.15))
    syndromes, flips = truth.sample(5000, seed=0)
    tnqec.learn(truth, syndromes, flips)
    with pytest.warns(UserWarning, match="each row of flips belongs"):
        tnqec.learn(truth, syndromes, np.roll(flips, 1, axis=0))


def test_errors_with_one_effect_are_reported_and_certain_ones_are_kept():
    checks, observables = [[1, 1, 0, 0, 1, 0], [0, 0, 1, 0, 1, 1]], [[1, 0, 0, 1, 0, 0]]
    truth = Problem.from_check_matrix(checks, observables, [0.15, 0.01, 0.1, 0.1, 0, 1])
    start = Problem.from_check_matrix(checks, observables, [0.05, 0.05, 0.05, 0.05, 0, 1])
    syndromes, flips = truth.sample(5000, seed=0)
    blind, told = tnqec.learn(start, syndromes), tnqec.learn(start, syndromes, flips)
    assert (blind.indistinguishable, told.indistinguishable) == (((0, 1), (3,)), ())
    assert blind.measured.tolist() == [False, False, True, False, False, False]
    assert "cannot tell apart" in str(blind)
    for fit in (blind, told):
        assert (np.abs(fit.priors - truth.priors) <= 3 * fit.errors).all()
        assert fit.priors[4:].tolist() == [0, 1]


def test_impossible_shots_are_counted_and_left_out():
    problem = Problem.from_check_matrix([[1], [1]], None, 0.3)
    syndromes = np.tile([[1, 1], [0, 0], [0, 0], [0, 0], [0, 0]], (200, 1))
    syndromes[[7, 19]] = [1, 0]
    with pytest.warns(UserWarning, match=r"2 of 1000 shots are impossible.*first is shot 7"):
        fit = tnqec.learn(problem, syndromes)
    assert fit.left_out == 2 and fit.priors[0] == pytest.approx(0.2, abs=0.003)
    assert np.isfinite(fit.log_likelihood).all()
    with pytest.raises(ValueError, match="impossible under the model"):
        tnqec.learn(problem, syndromes ^ [1, 0])


@pytest.mark.parametrize("fired", [0, 20])
def test_shots_that_never_vary_leave_every_prior_a_probability(fired, device):
    with pytest.warns(UserWarning, match="too few shots|max_passes"):
        fit = tnqec.learn(device[1], np.tile(np.arange(24) < fired, (100, 1)))
    assert ((fit.priors > 0) & (fit.priors < 1) & (fit.errors > 0) & (fit.errors <= 0.5)).all()


def test_a_path_in_place_of_shots_is_pointed_to_a_reader(device):
    with pytest.raises(TypeError, match="read_shot_data_file"):
        tnqec.learn(device[1], "events.b8")


def test_a_stuck_detector_changes_only_its_own_error(device):
    truth, _, syndromes, _ = device
    stuck = syndromes[:4000] ^ (np.arange(truth.num_checks) == 0)
    fit = tnqec.learn(truth, stuck)
    turned = fit.priors > 0.5
    assert (truth.checks @ turned % 2).tolist() == np.eye(truth.num_checks)[0].tolist()
    assert np.abs(np.log(np.minimum(fit.priors, 1 - fit.priors) / truth.priors)).mean() < 0.3


def test_an_interrupted_fit_returns_its_last_pass_and_has_saved_it(device, monkeypatch, tmp_path):
    gather, out, saved = learning._Fit._gather, tmp_path / "learned.dem", []

    def interrupted(fit, point, rows, description):
        if description == "Pass 2":
            saved.append(Problem.from_file(out).priors)
            raise KeyboardInterrupt
        return gather(fit, point, rows, description)

    monkeypatch.setattr(learning._Fit, "_gather", interrupted)
    with pytest.warns(UserWarning, match="interrupted"):
        fit = tnqec.learn(device[1], device[2][:4000], out=out)
    assert fit.interrupted and not fit.converged and len(fit.log_likelihood) == 2
    np.testing.assert_allclose(np.sort(saved[0]), np.sort(fit.priors))


def test_a_mapped_file_and_threads_change_nothing(device, tmp_path, capsys):
    np.save(tmp_path / "shots.npy", device[2][:1000])
    mapped = np.load(tmp_path / "shots.npy", mmap_mode="r")
    first = tnqec.learn(device[1], mapped, threads=2, progress=True)
    assert "Pass 1" in capsys.readouterr().err
    second = tnqec.learn(device[1], device[2][:1000], threads=1)
    np.testing.assert_allclose(first.priors, second.priors, rtol=1e-3)


def test_too_few_passes_draw_a_warning(device):
    with pytest.warns(UserWarning, match="Raise max_passes"):
        assert not tnqec.learn(device[1], device[2][:2000], max_passes=1).converged


def test_the_pruned_engine_learns_nearly_the_same(device):
    exact, pruned = (
        tnqec.learn(device[1], device[2][:1100], device[3][:1100], **options)
        for options in ({}, {"method": "pruned", "cutoff": 1e-6})
    )
    assert 0 < (np.abs(pruned.priors - exact.priors) / exact.errors).mean() < 0.1


@pytest.mark.parametrize(("eta", "with_flips"), [(1, False), (3, True)])
def test_it_finds_whether_flips_are_correlated(eta, with_flips):
    code = codes.rotated_surface(5)
    shots = Problem(code, noise.across_plaquette(0.08, eta)).sample(2000, seed=0)
    fit = tnqec.learn(
        code,
        *shots[: 1 + with_flips],
        noise="across_plaquette",
        parameters={"p": 0.05, "eta": 4 - eta},
    )
    for name, value in {"p": 0.08, "eta": eta}.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.parameter_errors[name] < 0.5 * value
    assert fit.priors is None and "\neta " in str(fit)


def test_one_rate_has_the_binomial_estimate_and_error():
    syndromes = (np.arange(3000) % 7 < 2)[:, None]
    fit = tnqec.learn(
        lambda p: stim.DetectorErrorModel(f"error({p}) D0"), syndromes, parameters={"p": 0.9}
    )
    mean = syndromes.mean()
    assert fit.parameters["p"] == pytest.approx(mean, abs=3e-4)
    assert fit.parameter_errors["p"] == pytest.approx(np.sqrt(mean * (1 - mean) / 3000), rel=0.03)


def test_parameters_may_change_sign_and_the_noise_need_not_be_normalised():
    code = codes.repetition(7)
    shots = Problem(code, noise.ising(1.0, -0.2)).sample(5000, seed=0)
    start = {"field": 0.5, "coupling": 0}
    fit = tnqec.learn(code, *shots, noise="ising:normalize=False", parameters=start)
    for name, value in {"field": 1.0, "coupling": -0.2}.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.parameter_errors[name] < 0.2


@pytest.mark.parametrize("method", ["auto", "pruned"])
def test_it_fits_the_rates_of_a_circuit(method):
    def circuit(gate, readout):
        return memory(3, gate, readout, "repetition_code:memory")

    shots = (
        circuit(0.02, 0.05).compile_detector_sampler(seed=0).sample(2000, separate_observables=True)
    )
    fit = tnqec.learn(circuit, *shots, parameters={"gate": 0.01, "readout": 0.01}, method=method)
    for name, value in {"gate": 0.02, "readout": 0.05}.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.parameter_errors[name] < 0.5 * value


def test_parameters_that_act_alike_or_not_at_all_are_reported():
    def model(a, b, c, idle):
        return Problem.from_check_matrix(np.eye(2), None, [a * b, c])

    syndromes, _ = model(0.5, 0.2, 0.3, 0).sample(2000, seed=0)
    fit = tnqec.learn(model, syndromes, parameters=dict.fromkeys(["a", "b", "c", "idle"], 0.2))
    assert fit.indistinguishable == (("a", "b"), ("idle",))
    assert fit.parameters["a"] * fit.parameters["b"] == pytest.approx(0.1, abs=0.02)
    assert [name for name, error in fit.to_dict()["parameter_errors"].items() if error] == ["c"]


CODE = codes.rotated_surface(3)
FLIPS = Problem(CODE, noise.bit_flip(0.1))
SHOTS = FLIPS.sample(200, seed=0)[0]
PLAQUETTE = {"noise": "across_plaquette", "parameters": {"p": 0.1, "eta": 1}}


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((FLIPS, SHOTS[:, 1:]), {}, "problem has 8 checks"),
        ((FLIPS, SHOTS, np.zeros((199, 2))), {}, r"need \(200, 2\)"),
        ((FLIPS, SHOTS[:99]), {}, "too few shots to learn from: 99"),
        ((FLIPS, SHOTS[0]), {}, "too few shots to learn from: 1"),
        ((FLIPS, SHOTS * np.nan), {}, "syndromes"),
        ((FLIPS, SHOTS, np.full((200, 2), 2)), {}, "flips"),
        ((Problem(CODE, noise.depolarizing(0.1)), SHOTS), {}, "to_dem"),
        ((Problem(CODE, noise.bit_flip(0)), SHOTS), {}, "nothing to learn"),
        ((FLIPS, SHOTS), {"share_rounds": True}, "needs detectors with coordinates"),
        ((FLIPS, SHOTS), {"method": "mps"}, "no backward pass"),
        ((FLIPS, SHOTS), {"max_passes": 0}, "max_passes"),
        ((FLIPS, SHOTS), {"out": "."}, "not a regular file"),
        ((FLIPS, SHOTS), {"out": "no/such/folder.dem"}, "Cannot write"),
        ((FLIPS, SHOTS), {"parameters": {"p": 0.1}}, "parameters go with"),
        ((CODE, SHOTS), {}, "go together"),
        ((CODE, SHOTS), PLAQUETTE | {"out": "never.dem"}, "none gives this noise"),
        ((CODE, SHOTS), PLAQUETTE | {"method": "matching"}, "no likelihood"),
        ((CODE, SHOTS), PLAQUETTE | {"noise": "across"}, "Unknown noise"),
        ((CODE, SHOTS), PLAQUETTE | {"parameters": {"p": 0.1}}, "It takes p, eta"),
        ((CODE, SHOTS), PLAQUETTE | {"parameters": {"p": 0.1, "eta": 0}}, "eta starts at 0"),
        ((CODE, SHOTS), PLAQUETTE | {"parameters": {"p": 1, "eta": 1}}, "at the edge"),
        ((CODE, SHOTS), PLAQUETTE | {"parameters": {"p": np.nan, "eta": 1}}, "finite number"),
    ],
)
def test_bad_input_gets_a_message(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        tnqec.learn(*arguments, **options)
