"""`suppression`: a family, sinter's files, the fits, the plots and the commands."""

import json
from pathlib import Path

import numpy as np
import pytest
import sinter
import stim
from matplotlib.figure import Figure

import tnqec
from tests import exact_rates as exact
from tnqec._cli import main

QUICK = {"seed": 1, "workers": 1, "relative_error": 0.2}
STORED = Path(__file__).resolve().parents[1] / "stored" / "rates_1.csv"


def rows(factor=4, shots=10**7, lengths=(5, 15, 45), sizes=(3, 5, 7), rng=None, **labels):
    """Counts for an error per round of 0.003 at size 3. The ends cost about three rounds more."""
    made = []
    for d in sizes:
        for r in lengths:
            each = 0.003 / factor ** ((d - 3) / 2)
            rate = (1 - (1 - 6 * each) * (1 - 2 * each) ** r) / 2
            metadata = {"d": d, "r": r} | labels
            errors = int(rng.binomial(shots, rate)) if rng else round(shots * rate)
            known = {"strong_id": json.dumps(metadata), "decoder": "lab", "json_metadata": metadata}
            made.append(sinter.TaskStats(**known, shots=shots, errors=errors))
    return made


def test_a_family_matches_the_closed_form_and_reads_back(tmp_path):
    out, methods = tmp_path / "rates.csv", ["exact", "matching"]
    family = {"sizes": "3,5", "p": [0.05, 0.1], "rounds": "size"}
    study = tnqec.suppression("repetition", "bit_flip", **family, methods=methods, out=out, **QUICK)
    assert [(x.decoder, x.p, x.size, x.rounds) for x in study.points] == [
        (method, p, d, d) for method in methods for p in (0.05, 0.1) for d in (3, 5)
    ]
    for point in study.points:
        assert (
            abs(point.per_round - exact.majority_fails(point.size, point.p))
            < 4 * point.per_round_error
        )
    factor = study.factor(0.05, "matching")
    truth = exact.majority_fails(3, 0.05) / exact.majority_fails(5, 0.05)
    assert abs(factor.value - truth) < 3 * factor.error
    assert {row.json_metadata["rounds"] for row in sinter.read_stats_from_csv_files(out)} == {3, 5}
    read = tnqec.suppression(results=out, methods=methods)
    assert (read.per_round, read.factors) == (study.per_round, study.factors)
    with pytest.raises(ValueError, match="4 factors fit"):
        study.factor()

    ax = tnqec.plot.error_rates(study, ax=Figure().subplots())
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert list(ax.containers[0][0].get_ydata()) == [study.points[i].per_round for i in (0, 2)]


def test_a_stored_study_opens_whole():
    study = tnqec.suppression(results=STORED)
    assert [point.sampling for point in study.points] == ["direct", "rare"]
    for point in study.points:
        assert abs(point.value - exact.majority_fails(point.size, point.p)) < 3 * point.error


def test_several_lengths_give_the_error_per_round_without_the_ends():
    study = tnqec.suppression(results=rows(), target=1e-9)
    assert [x.value for x in study.per_round] == pytest.approx([3e-3, 7.5e-4, 1.875e-4], rel=1e-3)
    assert study.points[0].per_round > 1.5 * study.per_round[0].value
    factor = study.factor()
    assert [factor.value, *(step.value for step in factor.steps)] == pytest.approx(
        [4] * 3, rel=1e-3
    )
    assert factor.extrapolated_distance(1e-9).value == pytest.approx(3 + np.log2(3e6), rel=1e-3)
    assert "Extrapolation: 1e-09 per round needs size 25" in str(study)
    assert json.loads(json.dumps(study.to_dict()))["factors"][0]["value"] == factor.value


def test_the_fits_errors_are_honest():
    rng, pulls = np.random.default_rng(4), []
    for _ in range(100):
        study = tnqec.suppression(results=rows(shots=20_000, rng=rng))
        rate, factor = study.per_round[-1], study.factor()
        distance = factor.extrapolated_distance(1e-9)
        found = (rate.value, rate.error), (factor.value, factor.error), distance
        truths = 1.875e-4, 4, 3 + np.log2(3e6)
        pulls.append([(v - truth) / e for (v, e), truth in zip(found, truths, strict=True)])
    assert np.abs(np.mean(pulls, axis=0)).max() < 0.35
    assert np.std(pulls, axis=0) == pytest.approx(0.88, abs=0.25)  # χ² only ever widens them.


def test_a_point_without_failures_is_a_limit_and_is_not_fitted():
    study = tnqec.suppression(results=rows(factor=100, shots=10**5, lengths=[10]))
    last = study.per_round[-1]
    assert (last.value, last.interval[0]) == (None, 0) and last.interval[1] > 3e-7
    assert study.factor().sizes == (3, 5)
    assert "below 3.8e-05" in str(study) and "has not converged" in str(study)
    ax = tnqec.plot.suppression(study, ax=Figure().subplots())
    assert [7, last.interval[1]] in [line.get_xydata().ravel().tolist() for line in ax.lines]
    with pytest.raises(ValueError, match="positive rate p"):
        tnqec.plot.error_rates(study)


def test_above_threshold_nothing_is_extrapolated():
    study = tnqec.suppression(results=rows(factor=0.9))
    assert study.factor().extrapolated_distance(1e-9) is None
    assert "no distance is extrapolated" in str(study)


def test_mixed_results_are_refused_until_one_is_chosen():
    both = rows(basis="X") + rows(factor=2, basis="Z")
    with pytest.raises(ValueError, match='basis is "X" and "Z"'):
        tnqec.suppression(results=both)
    chosen = tnqec.suppression(results=both, where={"basis": "Z"}, sizes=[3, 7])
    assert chosen.factor().value == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"results": rows(), "seed": 1}, "no use for seed"),
        ({"results": rows(), "methods": "other"}, "the decoders are lab"),
        ({"results": rows(), "rounds_key": "n"}, "right key with rounds_key"),
        ({"results": rows(), "target": 0}, "between 0 and 1"),
        ({"code": "repetition", "noise": "bit_flip"}, "Give both sizes and p"),
        ({"sizes": [3], "p": [0.1]}, "Say what to study"),
        ({"code": "repetition", "noise": "bit_flip", "sizes": [3], "p": [0]}, "size 3.*never fail"),
        ({"circuits": [], "rounds": "many"}, "Cannot read rounds"),
        ({"circuits": []}, "circuits must list paths"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        tnqec.suppression(**arguments)


def circuit(size, p, rounds):
    task = "repetition_code:memory"
    return stim.Circuit.generated(
        task, distance=size, rounds=rounds, before_round_data_depolarization=1.5 * p
    )


def test_the_commands_agree_with_python(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {f"d={d},p=0.1,r={r}.stim": circuit(d, 0.1, r) for d in (3, 5) for r in (2, 8)}
    for name, each in names.items():
        each.to_file(name)
    flags = ["--seed=1", "--workers=1", "--relative_error=0.05", "--method=matching", "--json"]
    options = QUICK | {"relative_error": 0.05}

    assert main(["suppression", "--circuits", *names, "--plot", "rates.svg", *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    family = {"sizes": [3, 5], "p": [0.1], "rounds": [2, 8]}
    study = tnqec.suppression(problem=circuit, **family, methods="matching", **options)
    assert printed["factors"][0]["value"] == study.factor().value
    for rate in study.per_round:
        assert abs(rate.value - exact.majority_fails(rate.size, 0.1)) < 3 * rate.error
    assert "Logical error per round" in Path("rates.svg").read_text()

    assert main(["error-rate", "--circuit", name, "--rounds", "8", *flags]) == 0
    rate = tnqec.error_rate(name, rounds=8, method="matching", **options)
    assert json.loads(capsys.readouterr().out)["per_round"] == rate.per_round


def test_a_function_that_takes_the_rounds_gets_even_one_length():
    def optional(size, p, r=None):
        return circuit(size, p, r or size)

    def other(size, p, factor=1.5):
        return circuit(size, p * factor / 1.5, 3 * size)

    family = {"sizes": [3], "p": [0.1], "methods": "matching"} | QUICK | {"relative_error": 0.03}
    for problem in (circuit, optional, other):
        (point,) = tnqec.suppression(problem=problem, rounds="3*size", **family).points
        assert abs(point.per_round - exact.majority_fails(3, 0.1)) < 3 * point.per_round_error
    with pytest.raises(ValueError, match=r"third argument, rounds\. Give rounds"):
        tnqec.suppression(problem=circuit, **family)


def test_rounds_picks_among_results_and_wrong_keys_are_named():
    study = tnqec.suppression(results=rows(), rounds="size,15")
    kept = [(3, 15), (5, 5), (5, 15), (7, 15)]
    assert [(point.size, point.rounds) for point in study.points] == kept
    with pytest.raises(ValueError, match=r"has 'basis'\. Give where one of d, r"):
        tnqec.suppression(results=rows(), where={"basis": "X"})
    with pytest.raises(ValueError, match=r"n is 1 and 2.*rounds_key"):
        tnqec.suppression(results=rows(n=1) + rows(n=2))


def test_a_file_or_its_copy_is_not_counted_twice(tmp_path):
    lines = [sinter.CSV_HEADER, *(row.to_csv_line() for row in rows(p=0.01)), ""]
    first, copy = tmp_path / "first.csv", tmp_path / "copy.csv"
    for path in (first, copy):
        path.write_text("\n".join(lines))
    for second in (first, copy):
        with pytest.raises(ValueError, match="counted twice"):
            tnqec.suppression(results=[first, second])
        with pytest.raises(ValueError, match="counted twice"):
            tnqec.thresholds.fit([first, second])
