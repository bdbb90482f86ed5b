"""The ``enterprise-gamma`` command.

Each subcommand is a module with ``add_parser(commands)``, whose parser sets ``run``: a function from the
arguments to an exit code. Modules import the scientific libraries inside ``run``, so that ``--help`` is quick.
"""

import argparse
import logging
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from enterprise_gamma import __version__, notices
from enterprise_gamma.cli.options import check_sizes
from enterprise_gamma.errors import InputError, ModelError, UserError

COMMANDS = ("demo", "fit", "phases", "toas", "noise", "compress", "array", "simulate", "calibrate", "report")
_EPILOG = """exit codes: 0 done; 1 the run failed; 2 bad arguments, files or model; 3 finished, but not to be trusted
(not converged, say); 130 and 143 stopped by Ctrl-C and SIGTERM, with the draws saved"""


def build_parser() -> argparse.ArgumentParser:
    """The parser of all subcommands."""
    parser = argparse.ArgumentParser(
        prog="enterprise-gamma",
        description="Gamma-ray photon timing, robust radio noise and joint arrays for enterprise.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True, metavar="COMMAND")
    for name in COMMANDS:
        import_module(f"enterprise_gamma.cli.{name}").add_parser(commands)
    for command in commands.choices.values():
        command.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand, and return its exit code."""
    args = build_parser().parse_args(argv)
    with warnings.catch_warnings():
        _hush_libraries(args.quiet)
        try:
            check_sizes(args)
            return args.run(args)
        except UserError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2 if isinstance(error, InputError | ModelError) else 1
        except MemoryError as error:
            cure = "use fewer frequencies, photons or workers, or a larger machine"
            print(f"error: out of memory ({str(error) or 'size unknown'}): {cure}.", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            saved = " Whatever was sampled is saved: add --resume to go on." * (
                args.command not in ("phases", "toas")
            )
            print(f"Stopped.{saved}", file=sys.stderr)
            return 130


def _hush_libraries(quiet: bool) -> None:
    """Show our own notices and warnings as plain lines, and of the libraries' logging only errors."""
    for name in ("enterprise", "enterprise_extensions", "la_forge", "matplotlib", "arviz"):
        logging.getLogger(name).setLevel(logging.ERROR)
    notices.logger.setLevel(logging.ERROR if quiet else logging.NOTSET)
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", notices.ResultWarning)
    warnings.showwarning = _show_warning


def _show_warning(message: object, *details: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
