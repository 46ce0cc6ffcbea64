"""Maximum likelihood against the likeliest single error, on the same shots.

Many errors belong to one logical class. Summing them all (beta=1) picks the right class more often
than following the single likeliest one (beta=inf), which is the most that any minimum-weight
decoder can hope for.
"""

import argparse
import math
import time

import tnqec

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a tenth of the shots")
shots = 5_000 if parser.parse_args().quick else 50_000

print(f"Rotated surface code, 15% depolarizing noise, {shots:,} shots, decoded exactly.")
print("The first run takes some seconds to compile the kernels.\n")
print("              mistakes by         mistakes by")
print("distance  likeliest error  maximum likelihood       avoided  time per shot")
for distance in (5, 7, 9):
    problem = tnqec.Problem(tnqec.codes.rotated_surface(distance), tnqec.noise.depolarizing(0.15))
    syndromes, flips = problem.sample(shots, seed=1)

    likeliest = tnqec.decode(problem, syndromes, beta=math.inf, seed=1)
    decoder = tnqec.Decoder(problem, seed=1)
    decoder.decode(syndromes[0])
    start = time.perf_counter()
    summed = decoder.decode(syndromes)
    microseconds = 1e6 * (time.perf_counter() - start) / shots

    first, second = ((result.prediction != flips).any(axis=1) for result in (likeliest, summed))
    avoided = f"{first.sum() - second.sum()} ± {math.sqrt((first != second).sum()):.0f}"
    print(f"{distance:8} {first.sum():16} {second.sum():19} {avoided:>13} {microseconds:11.1f} µs")
print("\n± is one standard error of the difference on the same shots.")
