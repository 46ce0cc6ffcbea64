"""Run each decoder on some shots, and count the CPU time that it takes once it is built."""

import hashlib
import time
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import pymatching
import stim
import tesseract_decoder

import tnqec

TESSERACT = "tesseract-short-beam"
CACHED_TOGETHER = 50


class Run(NamedTuple):
    predictions: np.ndarray
    seconds_per_shot: float
    expected_mistakes: float | None = None
    gave_up: int = 0


def cpu_timed(function, *arguments, **options):
    """Unlike the clock on the wall, this is not stretched by other work on the machine."""
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def in_turn(decoder, sources, syndromes, **options):
    """Decode shot i with source i modulo their number."""
    count, runs = len(sources), []
    for i, source in enumerate(sources):
        runs.append(decoder(source, syndromes[i::count], **options))
    predictions = np.empty((len(syndromes), sources[0].num_observables), bool)
    for i, run in enumerate(runs):
        predictions[i::count] = run.predictions
    expected = [run.expected_mistakes for run in runs]
    return Run(
        predictions,
        np.mean([run.seconds_per_shot for run in runs]),
        None if None in expected else sum(expected),
        sum(run.gave_up for run in runs),
    )


def ours(source, syndromes, **options):
    decoder = tnqec.Decoder(source, threads=1, **options)
    decoder.decode(syndromes[:16])  # Loads the kernels.
    result, seconds = cpu_timed(decoder.decode, syndromes)
    expected = (1 - result.posterior.max(axis=1))[result.ok].sum()
    return Run(result.prediction, seconds / len(syndromes), expected, int((~result.ok).sum()))


def matching(source, syndromes, correlated):
    """Raises ValueError if stim cannot decompose the errors into edges."""
    if isinstance(source, stim.Circuit):
        source = source.detector_error_model(decompose_errors=True)
    graph = pymatching.Matching.from_detector_error_model(source, enable_correlations=correlated)
    graph.decode_batch(syndromes[:1], enable_correlations=correlated)  # Builds the graph.
    flips, seconds = cpu_timed(graph.decode_batch, syndromes, enable_correlations=correlated)
    return Run(flips, seconds / len(syndromes))


def tesseract(source, syndromes, cache):
    """`cache` is a folder that keeps predictions, and the time that they took, between runs."""
    model = source.detector_error_model() if isinstance(source, stim.Circuit) else source
    peer = tesseract_decoder.make_tesseract_sinter_decoders_dict()[TESSERACT]
    decode = peer.compile_decoder_for_dem(dem=model).decode_shots_bit_packed
    name = hashlib.sha256(f"{version('tesseract-decoder')} {model}".encode()).digest()
    pieces, total = [], 0.0
    for first in range(0, len(syndromes), CACHED_TOGETHER):
        packed = np.packbits(syndromes[first : first + CACHED_TOGETHER], axis=1, bitorder="little")
        file = cache and cache / f"{hashlib.sha256(name + packed.tobytes()).hexdigest()}.npz"
        if file and file.exists():
            with np.load(file) as saved:
                flips, seconds = saved["flips"], float(saved["seconds"])
        else:
            flips, seconds = cpu_timed(decode, bit_packed_detection_event_data=packed)
            if file:
                cache.mkdir(parents=True, exist_ok=True)
                np.savez(file, flips=flips, seconds=seconds)
        pieces.append(np.unpackbits(flips, axis=1, count=model.num_observables, bitorder="little"))
        total += seconds
    return Run(np.vstack(pieces), total / len(syndromes))
