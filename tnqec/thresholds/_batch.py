"""The job that a worker runs: sample some of a point's shots, decode them, and sum them up."""

import pickle
import time
from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from tnqec._decoding.decoder import Decoder
from tnqec._problem.problem import Problem
from tnqec.thresholds._ledger import Span, block_size, entries, pieces
from tnqec.thresholds._sums import summed


class Batch(NamedTuple):
    strong_id: str
    recipe: bytes
    """The pickled noise, the decoder's model or None, and its options. As bytes, it is a key
    under which a worker can keep the planned decoder."""
    stream: tuple[int, ...]
    """Seeds the shots. It ignores the decoder, so that all decoders meet the same ones."""
    span: Span


class Outcome(NamedTuple):
    errors: int
    counts: Counter[str]
    seconds: float
    """Of sampling, decoding and summing."""
    setup_seconds: float


def run_batch(batch: Batch) -> Outcome:
    began = time.perf_counter()
    noise, decoder, options = _prepared(batch.recipe)
    planned, block = time.perf_counter(), block_size(noise.num_variables)
    drawn = []
    for i, (start, stop) in pieces(batch.span, block):
        wanted = slice(start - i * block, stop - i * block)
        drawn.append([part[wanted] for part in noise.sample(block, seed=[*batch.stream, i])])
    syndromes, flips = map(np.concatenate, zip(*drawn, strict=True))
    result = decoder._decode(syndromes, batch.span[0])
    beta = options["beta"]
    calibrated = beta == 1 and decoder.problem is noise
    errors, counts = summed(result, flips, batch.span[0], beta=beta, calibrated=calibrated)
    counts.update(entries(batch.span, block))
    if not noise._sampler.is_exact:
        counts["markov_chain"] = len(flips)
    return Outcome(errors, counts, time.perf_counter() - planned, planned - began)


@lru_cache(maxsize=2)
def _prepared(recipe: bytes) -> tuple[Problem, Decoder, dict[str, Any]]:
    noise, model, options = pickle.loads(recipe)
    return noise, Decoder(model or noise, threads=1, **options), options
