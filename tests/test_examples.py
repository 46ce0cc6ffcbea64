"""The scripts in examples/, in quick mode, print the right numbers."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pymatching
import pytest
import stim

import tnqec
from tests.random_models import commutators

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
NUMBER = r"-?\d+(?:\.\d+)?(?:e-?\d+)?"

# Each published threshold, and the fraction by which the quick run's tiny codes may cross lower.
THRESHOLDS = {
    "threshold_across_plaquette": (0.1004, 0.2),
    "threshold_color": (0.109, 0.08),
    "threshold_noisy_measurements": (0.0293, 0.05),
    "threshold_surface_bit_flip": (0.10922, 0.1),
    "threshold_surface_depolarizing": (0.189, 0.1),
    "threshold_toric_matching": (0.1031, 0.02),
}
# The code of the first rows, and the shares of X, Y and Z in its noise.
SMALLEST_CODES = {
    "threshold_color": (tnqec.codes.color, [1, 0, 0]),
    "threshold_surface_bit_flip": (tnqec.codes.planar, [1, 0, 0]),
    "threshold_surface_depolarizing": (tnqec.codes.rotated_surface, [1 / 3] * 3),
}
# The exact or published temperature of each clean model, and how far off tiny lattices may be.
CRITICAL_TEMPERATURES = {
    "phase_eight_vertex": (4 / np.log(3), 0.01),
    "phase_four_body": (8.77, 0.05),
    "phase_rbim": (2 / np.log(1 + 2**0.5), 0.01),
    "phase_rpgm": (1.3133, 0.01),
    "phase_six_body": (0.918, 0.05),
    "phase_three_body": (2 / np.log(1 + 2**0.5), 0.06),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script, and return what it printed and the names that it defined."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name):
        script = str(EXAMPLES / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [script, "--quick"])
        names = runpy.run_path(script, run_name="__main__")
        return capsys.readouterr().out, names

    return run


@pytest.fixture
def diagrams(monkeypatch):
    """The results of a script's calls to `tnqec.phase`."""
    found, phase = [], tnqec.phase

    def keep(*args, **options):
        found.append(phase(*args, **options))
        return found[-1]

    monkeypatch.setattr(tnqec, "phase", keep)
    return found


def table(text):
    """The numbers in each line that begins with one."""
    lines = re.findall(r"^ *\d.*", text, re.MULTILINE)
    return np.array([re.findall(NUMBER, line) for line in lines], float)


def estimates(text, label):
    """Each value and error that follow the label."""
    return np.array(re.findall(rf"{label} ({NUMBER}) ± ({NUMBER})", text), float)


def failure_rate(code, channels):
    """That of maximum likelihood, exactly. A channel is a list of (chance, row [x | z])."""
    operators = np.vstack([code.stabilizers, code.logicals])
    chances = np.zeros((2,) * len(operators))  # Of each syndrome and logical class.
    chances.flat[0] = 1
    for channel in channels:
        rates, errors = zip(*channel, strict=True)
        flipped = commutators(operators, np.array(errors), 2).T
        moved = (np.flip(chances, np.flatnonzero(axes)) for axes in flipped)
        chances = (1 - sum(rates)) * chances + sum(map(np.multiply, rates, moved))
    return 1 - chances.reshape(-1, 2 ** len(code.logicals)).max(axis=1).sum()


def paulis(code, qubit):
    """I, X, Y and Z."""
    x, z = np.eye(2 * code.n, dtype=int)[[qubit, code.n + qubit]]
    return [0 * x, x, x + z, z]


def assert_binomial(count, shots, rate):
    assert count == pytest.approx(shots * rate, abs=4 * np.sqrt(shots * rate * (1 - rate)))


def test_every_script_has_a_test():
    own = {name.removeprefix("test_") for name in globals()}
    scripts = {path.stem for path in EXAMPLES.glob("[!_]*.py")}
    assert scripts <= own | THRESHOLDS.keys() | CRITICAL_TEMPERATURES.keys()


@pytest.mark.parametrize("name", THRESHOLDS)
def test_thresholds(run, name):
    text, _ = run(name)
    published, drift = THRESHOLDS[name]
    [(value, error)] = estimates(text, "threshold")
    assert error < 0.06 * published
    assert (1 - drift) * published - 3 * error < value < published + 3 * error
    assert float(re.search(f"Published: ({NUMBER})", text)[1]) == pytest.approx(published, rel=0.01)
    if name in SMALLEST_CODES:
        make, shares = SMALLEST_CODES[name]
        code = make(3)
        for _, p, shots, counted, _, summed, summed_error in table(text)[:4]:
            rates = p * np.array(shares)
            noise = [zip(rates, paulis(code, q)[1:], strict=True) for q in range(code.n)]
            exact = failure_rate(code, noise)
            assert_binomial(counted * shots, shots, exact)
            assert summed == pytest.approx(exact, abs=4 * summed_error)


def test_threshold_circuit(run):
    text, _ = run("threshold_circuit")
    size, p, shots, counted = table(text)[-1][:4]
    circuit = importlib.import_module("_families").memory(int(size), p)
    model = circuit.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    events, flips = circuit.compile_detector_sampler(seed=0).sample(
        20_000, separate_observables=True
    )
    rate = (matching.decode_batch(events, enable_correlations=True) != flips).mean()
    assert_binomial(counted * shots, shots, rate)
    [(value, error)] = estimates(text, "threshold")
    assert 0.006 < value < 0.011 and error < 0.001


def test_threshold_beta(run):
    text, _ = run("threshold_beta")
    values, errors = estimates(text, "threshold").T
    # The thresholds at beta = 1 and at infinity bracket that at 0.5. Sizes 3 and 7 cross lower.
    assert len(values) == 3 and errors.max() < 0.007
    assert (0.9 * 0.1031 - 3 * errors < values).all() and (values < 0.10917 + 3 * errors).all()
    gaps, gap_errors = estimates(text, "higher by").T
    np.testing.assert_allclose(gaps, values[0] - values[1:], atol=2e-5)
    assert (gaps > -3 * gap_errors).all()


@pytest.mark.parametrize("name", CRITICAL_TEMPERATURES)
def test_critical_temperatures(run, name):
    text, _ = run(name)
    published, drift = CRITICAL_TEMPERATURES[name]
    [(value, error)] = estimates(text, r"Tc at p = 0, by \w+:")
    assert error < 0.03 * published
    assert value == pytest.approx(published, abs=drift * published + 3 * error)


# The next two quick runs are too short to find a transition. But the Nishimori line has exact
# identities, which hold at any size.
def test_phase_correlated_rbim(run, diagrams):
    text, _ = run("phase_correlated_rbim")
    assert str(diagrams[0]) in text
    assert len(diagrams[0].runs) == 6
    for each in diagrams[0].runs:  # The magnetisation is distributed like the replicas' overlap.
        first, second = each["susceptibility"], each["glass_susceptibility"]
        assert abs(first.value - second.value) < 4 * np.hypot(first.error, second.error)


def test_phase_tricolored(run, diagrams):
    text, _ = run("phase_tricolored")
    assert str(diagrams[0]) in text
    low, high = (each["energy"] for each in diagrams[0].runs if each.size == 6)
    # The energy is proportional to 1 − 2p.
    assert high.value / low.value == pytest.approx((1 - 2 * 0.06) / (1 - 2 * 0.03), abs=0.02)


def test_phase_diagram(run):
    text, names = run("phase_diagram")
    for label, published in (
        ("Tc at p = 0:", [2.269, 1.313]),
        ("Nishimori point:", [0.1092, 0.032]),
        ("T = 0:", [0.1031, 0.0293]),
    ):
        values, errors = estimates(text, label).T
        assert (errors < 0.15 * values).all()
        assert (abs(values - published) < 0.05 * values + 3 * errors).all()
    for ax in names["figure"].axes:
        assert [label.get_text() for label in ax.texts] == ["Ordered", "Disordered"]


def test_demo(run):
    distances, likeliest, summed, avoided, error, _ = table(run("demo")[0]).T
    assert distances.tolist() == [5, 7, 9]
    # This is `failure_rate` at distance 5, whose 2²⁶ classes take too long to sum in every run.
    assert_binomial(summed[0], 5000, 0.17701)
    assert (np.diff(summed) < 0).all()  # 15% is below the threshold.
    assert (avoided == likeliest - summed).all() and (avoided > 3 * error).all()


def test_correlated_noise(run):
    rows = table(run("correlated_noise")[0])
    percent, blind, aware, avoided, interval = rows.T
    assert percent[:5].tolist() == [3, 4, 5.5, 7, 9]
    assert (avoided == blind - aware).all() and avoided.sum() > np.linalg.norm(interval) * 2
    code = tnqec.codes.rotated_surface(3)
    pairs = [
        [a + b for a in paulis(code, i) for b in paulis(code, j)][1:]
        for i, j in tnqec.noise.nearest_neighbors(code)
    ]
    for p, count in zip([0.01, 0.015, 0.02, 0.03, 0.045], aware[5:], strict=True):
        noise = [[(p / 15, error) for error in pair] for pair in pairs]
        assert_binomial(count, 2000, failure_rate(code, noise))


def test_hardware_data(run, tmp_path):
    text, names = run("hardware_data")
    counts = {name: int(count) for count, name in re.findall(r"(\d+) .*  (\w.* model)", text)}
    names["simulate"](tmp_path)
    events = stim.read_shot_data_file(path="detection_events.b8", format="b8", num_detectors=24)
    flips = stim.read_shot_data_file(path="obs_flips_actual.01", format="01", num_observables=1)
    matched = 0
    for first, name in ((1, "even"), (0, "odd")):
        model = stim.DetectorErrorModel.from_file(f"learned_from_{name}.dem")
        matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
        predicted = matching.decode_batch(events[first::2], enable_correlations=True)
        matched += (predicted != flips[first::2]).sum()
    assert counts["correlated matching, learned model"] == matched
    assert 0.7 * matched < counts["tnqec, learned model"] < counts["tnqec, circuit's model"]


def test_post_selection(run):
    text, _ = run("post_selection")
    _, percent, mistakes, _, _, _, forecast = table(text).T
    assert percent[0] == 0 and len(percent) > 5
    for kept, count, expected in zip(200 * (100 - percent), mistakes, forecast, strict=True):
        assert_binomial(count, kept, expected)
    # Discarding more shots by their number of events leaves more mistakes.
    discarded, by_events = map(float, re.search(r"2 events: (.*)% discarded, (\d+)", text).groups())
    assert mistakes[percent <= discarded][-1] < by_events


def test_suppression(run):
    text, _ = run("suppression")
    best, matched = estimates(text, "Λ =")
    # Both decoders are well below threshold, and they decode the same shots.
    assert best[0] > 2 and matched[0] > 2 and best[0] > matched[0] - 2 * matched[1]
    assert text.count("Extrapolation") == 2 and Path("suppression_quick.png").exists()
