"""The `tnqec` command. Each subcommand is a module with `SUMMARY`, `add_flags` and `run`."""

import sys
from collections.abc import Sequence
from importlib import import_module

import tnqec
from tnqec._cli.exits import exit_status
from tnqec._cli.parser import Parser

_COMMANDS = ("predict", "count_mistakes", "compare", "threshold", "phase")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    return exit_status(lambda: _run(list(sys.argv[1:] if argv is None else argv)))


def _run(words: list[str]) -> None:
    # Imported only now, so that Ctrl-C during their second of loading ends as quietly as later.
    modules = {name: import_module(f"tnqec._cli.{name}") for name in _COMMANDS}
    version = f"tnqec {tnqec.__version__}"
    parser = Parser(prog="tnqec", description=tnqec.__doc__)
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, module in modules.items():
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=module.SUMMARY,
            epilog="Flags may be spelled with _ or -.",
        )
        command.add_argument("--version", action="version", version=version)
        module.add_flags(command)

    if words and words[0].replace("-", "_") in _COMMANDS:
        words[0] = words[0].replace("-", "_")
    args = parser.parse_args(words)
    if args.command is None:
        parser.error(f"name a command: {', '.join(_COMMANDS)}")
    modules[args.command].run(args)
