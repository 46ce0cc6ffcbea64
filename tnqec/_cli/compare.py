"""`tnqec compare`."""

import argparse
import contextlib
import io
import json
import os

from tnqec._cli.decoder_flags import add_model_flags, add_resource_flags, load_problem
from tnqec._cli.files import STANDARD, open_output, refuse_clashes
from tnqec._cli.shot_flags import (
    add_flips_flags,
    add_input_flags,
    open_flips,
    open_shots,
    require_flips,
)
from tnqec._studies.compare import DEFAULT_METHODS, compare_batches
from tnqec._studies.comparison import Comparison
from tnqec._studies.shot_batches import from_files

SUMMARY = "Run several decoders on the same shots, and compare their mistakes and their time."

_PLOT_FORMATS = ("png", "pdf", "svg")


def add_flags(parser: argparse.ArgumentParser) -> None:
    add_model_flags(parser)
    inputs = parser.add_argument_group("shots (sampled from the model, unless --in is given)")
    inputs.add_argument("--shots", type=int, metavar="N", help="how many to sample, or to read")
    inputs.add_argument("--seed", type=int, metavar="N", help="for sampling (default: drawn)")
    add_input_flags(inputs, default_format="01", default=None)
    add_flips_flags(inputs)
    decoders = parser.add_argument_group("decoders")
    about = f"such as exact,mps:max_bond=8,auto:model=other.dem (default: {DEFAULT_METHODS})"
    decoders.add_argument("--methods", default=DEFAULT_METHODS, metavar="LIST", help=about)
    about = "a .dem or .stim for the decoders to believe, in place of the sampled one"
    decoders.add_argument("--model", metavar="FILE", help=about)
    add_resource_flags(decoders)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print one JSON object instead of the table")
    add("--plot", metavar="FILE", help="draw error rate against time: .png, .pdf or .svg")
    about = "draw a progress bar on stderr (default: only on a terminal)"
    add("--progress", action="store_true", default=None, help=about)
    add("--no_progress", dest="progress", action="store_false", default=None, help="never draw it")


def run(args: argparse.Namespace) -> None:
    if args.syndromes is not None:
        require_flips(args)
    elif args.flips is not None or args.appended:
        raise ValueError("The true observables were given, but not their shots. Add --in FILE.")
    elif args.shots is None:
        raise ValueError("There are no shots. Give --shots N to sample, or --in FILE to read them.")
    models = {"--dem": args.dem, "--circuit": args.circuit, "--model": args.model}
    refuse_clashes(models | {"--in": args.syndromes, "--obs_in": args.flips}, {"--plot": args.plot})
    plot_format = None if args.plot is None else os.path.splitext(args.plot)[1][1:].lower()
    if plot_format not in (None, *_PLOT_FORMATS):
        raise ValueError(f"Cannot tell the format of {args.plot}. End it in .png, .pdf or .svg.")

    problem, batches = load_problem(args), None
    with contextlib.ExitStack() as files:
        # Opened now, so that a bad path fails before the long run and not after it.
        write_plot = None if args.plot is None else files.enter_context(open_output(args.plot))
        if args.syndromes is not None:
            batches = from_files(open_shots(args, problem, files), open_flips(args, problem, files))
        shared = {"threads": args.threads, "max_memory": args.max_memory}
        try:
            comparison = compare_batches(
                problem, batches, args.methods, args.shots, args.seed, args.model, shared,
                args.progress,
            )  # fmt: skip
        except TypeError as error:  # An option in --methods whose value is of the wrong kind.
            raise ValueError(str(error)) from error
        with open_output(STANDARD) as write:
            write(f"{json.dumps(comparison.to_dict()) if args.json else comparison}\n".encode())
        if write_plot is not None:
            write_plot(_image(comparison, plot_format))


def _image(comparison: Comparison, format: str | None) -> bytes:
    from matplotlib.figure import Figure  # Not pyplot, which might look for a display.

    from tnqec.plot._comparison import draw_panels

    figure, image = Figure(), io.BytesIO()
    draw_panels(comparison, figure)
    figure.savefig(image, format=format, dpi=150)
    return image.getvalue()
