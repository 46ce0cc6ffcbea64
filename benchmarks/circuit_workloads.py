"""The circuits and recorded shots that decoders are compared on."""

import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import stim

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SOURCES = """\
sycamore/ is Google Quantum AI's data, from Zenodo record 6804040. circuits/ comes from the test
data of quantumlib/tesseract-decoder, quantumlib/chromobius and trmue/relay, on GitHub."""
CHUNK = 1000


@cache
def has_data(folder=DATA):
    """Whether other people's files are there. If not, say once where they are published."""
    if not folder.is_dir():
        print(f"\nSome rows are skipped, because {folder} is absent.\n{SOURCES}\n", file=sys.stderr)
    return folder.is_dir()


class Workload(NamedTuple):
    path: str
    shots: int
    tesseract_shots: int
    """Tesseract is slow, so it gets only the first of the shots."""
    speedup: float | None = None
    """The target against Tesseract."""


WORKLOADS = {
    "sycamore_r03": Workload("sycamore/d5_r03", 50_000, 1000),
    "sycamore_r05": Workload("sycamore/d5_r05", 50_000, 500, 20),
    "sycamore_r09": Workload("sycamore/d5_r09", 50_000, 100, 20),
    "surface_d3": Workload("circuits/surface_d3_si1000_p0.002.stim", 20_000, 20_000),
    "surface_d5": Workload("circuits/surface_d5_si1000_p0.002.stim", 20_000, 20_000, 10),
    "surface_d7": Workload("circuits/surface_d7_si1000_p0.002.stim", 20_000, 3000, 10),
    "surface_d11": Workload("circuits/surface_d11_si1000_p0.002.stim", 4000, 0),
    "color_d3": Workload("circuits/color_superdense_d3_si1000_p0.002.stim", 10_000, 10_000),
    "color_d5": Workload("circuits/color_superdense_d5_si1000_p0.002.stim", 20_000, 1000, 5),
    "color_midout": Workload("circuits/color_midout_d5_r10.stim", 10_000, 10_000),
    "color_phenomenological": Workload(
        "circuits/color_phenomenological_d5_r5.stim", 20_000, 20_000
    ),
    "transversal_cx": Workload("circuits/transversal_cx_d3_si1000_p0.002.stim", 10_000, 10_000),
    "bicycle": Workload("circuits/bicycle_72_12_6_si1000_p0.001.stim", 2000, 200, 1),
}


class Shots(NamedTuple):
    sources: list[stim.Circuit | stim.DetectorErrorModel]
    """Shot i is decoded with source i modulo their number."""
    syndromes: np.ndarray
    flips: np.ndarray
    published: np.ndarray | None
    """The predictions of the Sycamore paper's tensor network."""


def load(path, shots):
    """Fewer shots are always the first of more, so that cached predictions stay valid."""
    if path.suffix == ".stim":
        circuit = stim.Circuit.from_file(path)
        chunks = [
            circuit.compile_detector_sampler(seed=seed).sample(CHUNK, separate_observables=True)
            for seed in range(-(-shots // CHUNK))
        ]
        syndromes, flips = (np.vstack(arrays)[:shots] for arrays in zip(*chunks, strict=True))
        return Shots([circuit], syndromes, flips, None)

    def read(name, bits):
        file = str(path / name)
        return stim.read_shot_data_file(path=file, format=name[-2:], num_detectors=bits)[:shots]

    # Cross-validation: each half of the shots is decoded with the model fitted to the other.
    names = ("pij_from_odd_for_even.dem", "pij_from_even_for_odd.dem")
    models = [stim.DetectorErrorModel.from_file(path / name) for name in names]
    return Shots(
        models,
        read("detection_events.b8", models[0].num_detectors),
        read("obs_flips_actual.01", 1),
        read("obs_flips_predicted_by_tensor_network_contraction.01", 1),
    )


def surface_memory(distance, rounds, p):
    return memory("surface_code:rotated_memory_z", distance, rounds, p)


def color_memory(distance, rounds, p):
    return memory("color_code:memory_xyz", distance, rounds, p)


def memory(task, distance, rounds, p):
    """One of stim's memory experiments, with all four of its noise rates equal."""
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=p,
        after_reset_flip_probability=p,
        before_measure_flip_probability=p,
        before_round_data_depolarization=p,
    )
