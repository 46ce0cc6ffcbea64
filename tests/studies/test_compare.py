import json
import time
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pymatching
import pytest
import sinter
import stim

import tnqec
from tnqec.plot._comparison import comparison as plot_comparison

CODE = tnqec.codes.rotated_surface(3)
PROBLEM = tnqec.Problem(CODE, tnqec.noise.biased(0.15, 3))
CHAIN = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.2) D0 D1\nerror(0.1) D1")


class Constant:
    def __init__(self, width=1):
        self.width = width

    def decode_batch(self, shots):
        return np.zeros((len(shots), self.width), np.uint8)


def test_counts_are_those_of_decoding_the_shots_directly():
    syndromes, flips = PROBLEM.sample(3000, seed=1)
    unbiased = tnqec.Problem(CODE, tnqec.noise.depolarizing(0.15))
    methods = {"ml": "exact:seed=3", "mwpm": {"method": "matching"}, "naive": {"model": unbiased}}
    results = {
        "ml": tnqec.decode(PROBLEM, syndromes, method="exact", seed=3),
        "mwpm": tnqec.decode(PROBLEM, syndromes, method="matching"),
        "naive": tnqec.decode(unbiased, syndromes),
    }
    wrong = {name: (result.prediction != flips).any(axis=1) for name, result in results.items()}
    comparison = tnqec.compare(PROBLEM, methods=methods, syndromes=syndromes, flips=flips)
    for name, decoder in comparison.decoders.items():
        assert (decoder.mistakes, decoder.method) == (wrong[name].sum(), results[name].method)
        assert decoder.interval[0] < decoder.error_rate == wrong[name].mean() < decoder.interval[1]
    gap = comparison.difference("naive", "ml")
    assert gap.only_first == (wrong["naive"] & ~wrong["ml"]).sum()
    assert gap.only_second == (wrong["ml"] & ~wrong["naive"]).sum()
    assert gap.difference == pytest.approx(wrong["naive"].mean() - wrong["ml"].mean())
    predicted = (1 - results["ml"].posterior.max(axis=1)).sum()
    assert comparison.decoders["ml"].predicted_mistakes == pytest.approx(predicted)
    assert comparison.decoders["mwpm"].predicted_mistakes is None
    report = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert len(report["differences"]) == 3 and report["seed"] is None


def test_shots_are_sampled_from_the_source_and_decoded_with_the_model():
    believed = stim.DetectorErrorModel("error(0.6) D0 L0\nerror(0.1) D0")
    noise = stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.3) D0")
    methods = {"believed": "auto", "true": {"model": noise}}
    comparison = tnqec.compare(dem=noise, model=believed, methods=methods, shots=70_000, seed=1)
    rates = [decoder.error_rate for decoder in comparison.decoders.values()]
    assert rates == pytest.approx([0.3, 0.1], abs=0.006)


def test_a_drawn_seed_repeats_the_run():
    first = tnqec.compare(PROBLEM, shots=5000)
    again = tnqec.compare(PROBLEM, shots=5000, seed=first.seed)
    assert first.to_dict()["differences"] == again.to_dict()["differences"]


def test_other_libraries_decoders_take_part():
    methods = {
        "ours": tnqec.Decoder(CHAIN, method="matching"),
        "batch": pymatching.Matching.from_detector_error_model(CHAIN),
        "sinter": sinter.BUILT_IN_DECODERS["pymatching"],
    }
    comparison = tnqec.compare(CHAIN, methods=methods, shots=1000, seed=1)
    assert comparison.decoders["ours"].mistakes > 0
    for name in ("batch", "sinter"):
        gap = comparison.difference(name, "ours")
        assert (gap.only_first, gap.only_second, gap.p_value) == (0, 0, 1)


def test_the_first_call_counts_as_setup(monkeypatch):
    clock = [0.0]

    class Compiling(Constant):
        def decode_batch(self, shots):
            clock[0] += 2.0 * len(shots) if clock[0] else 100.0
            return super().decode_batch(shots)

    monkeypatch.setattr(time, "process_time", lambda: clock[0])
    timed = tnqec.compare(CHAIN, methods={"a": Compiling()}, shots=500).decoders["a"]
    assert (timed.setup_seconds, timed.seconds_per_shot) == (100, 2)


def test_memory_does_not_grow_with_the_shots():
    peaks = []
    for shots in (1, 200_000, 2_000_000):
        tracemalloc.start()
        tnqec.compare(CHAIN, methods={"a": Constant()}, shots=shots, seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_files_give_what_arrays_give(tmp_path):
    syndromes, flips, _ = CHAIN.compile_sampler(seed=1).sample(500)
    for name, bits in {
        "s.b8": syndromes,
        "f.01": flips,
        "both.01": np.c_[syndromes, flips],
    }.items():
        stim.write_shot_data_file(
            data=bits, path=tmp_path / name, format=name[-2:], num_measurements=bits.shape[1]
        )
    for given in (
        {"syndromes": syndromes, "flips": flips[:, 0]},
        {"syndromes": tmp_path / "s.b8", "in_format": "b8", "flips": tmp_path / "f.01"},
        {"syndromes": tmp_path / "both.01", "in_includes_appended_observables": True},
    ):
        comparison = tnqec.compare(CHAIN, methods={"a": Constant()}, shots=300, **given)
        assert (comparison.shots, comparison.decoders["a"].mistakes) == (300, flips[:300].sum())


def test_failed_shots_get_one_warning_that_names_the_decoder():
    dem = stim.DetectorErrorModel("error(0.1) D0 D1 L0")
    shots = {"syndromes": [[1, 0], [1, 1]] * 100, "flips": [0, 1] * 100}
    with pytest.warns(UserWarning, match="Decoder 'matching': 100 of 200 shots") as caught:
        comparison = tnqec.compare(dem, methods="matching", **shots)
    assert len(caught) == 1 and comparison.decoders["matching"].failed_shots == 100


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shots": None}, "no shots"),
        ({"shots": 0}, "at least 1"),
        ({"dem": CHAIN}, "exactly one"),
        ({"methods": []}, "empty"),
        ({"methods": "auto,auto"}, "twice"),
        ({"methods": "mps:8"}, "Cannot read"),
        ({"methods": "exact:bond=8"}, "unknown option 'bond'"),
        ({"methods": "exact:max_bond=8"}, "Decoder 'exact:max_bond=8'.*no use for max_bond"),
        ({"methods": [Constant()]}, "pass a dict"),
        ({"methods": {"a": 3}}, "no decoder"),
        ({"methods": {"a": Constant(2)}}, "returned shape"),
        ({"methods": {"a": {"model": PROBLEM}}}, "8 checks"),
        ({"model": PROBLEM}, "8 checks"),
        ({"syndromes": [[0, 0]]}, "flips"),
        ({"syndromes": "shots.b8"}, "flips must be one too"),
        ({"in_format": "b8"}, "no file"),
        ({"syndromes": [[0, 0]], "flips": [[0], [1]]}, r"must be \(shots, 2\)"),
        ({"syndromes": [[0, 0]], "flips": [[2]]}, "outside Z_2"),
        ({"syndromes": [[0, 0]], "flips": [[0]]}, "only 1 were given"),
        ({"syndromes": [[0, 0]], "flips": [[0]], "seed": 1}, "seed is for sampling"),
        ({"syndromes": np.zeros((0, 2)), "flips": np.zeros((0, 1)), "shots": None}, "empty"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tnqec.compare(CHAIN, **{"shots": 10} | arguments)


@pytest.mark.parametrize("methods", ["auto", "auto,matching"])
def test_the_plot_shows_each_rate_at_its_time(methods):
    comparison = tnqec.compare(PROBLEM, methods=methods, shots=500, seed=1)
    rates, *differences = plot_comparison(comparison).figure.axes
    own = plt.subplots()[1]
    assert plot_comparison(comparison, ax=own) is own and len(own.containers) == len(
        rates.containers
    )
    plt.close("all")
    points = [tuple(bar[0].get_xydata()[0]) for bar in rates.containers]
    assert points == [(d.seconds_per_shot, d.error_rate) for d in comparison.decoders.values()]
    assert len(differences) == methods.count(",")


def test_the_default_methods_leave_out_matching_where_it_does_not_apply():
    problem = tnqec.Problem(tnqec.codes.planar(2, dimension=3), tnqec.noise.bit_flip(0.1))
    with pytest.warns(UserWarning, match="Leaving (correlated_)?matching out"):
        report = str(tnqec.compare(problem, shots=100, seed=0))
    assert "auto" in report
    assert "matching" not in report
