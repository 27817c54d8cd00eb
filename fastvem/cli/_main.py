"""The fastvem command: its arguments, and how it reports trouble."""

import argparse
import atexit
import gc
import importlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from fastvem import __version__
from fastvem._errors import FastVEMError, FastVEMWarning
from fastvem.runtime._launcher import speaks


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise FastVEMError(f"{message} (see {self.prog} --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _ArgumentParser(prog="fastvem", description="Plane and axisymmetric solid mechanics on polygon meshes.")
    parser.add_argument("--version", action="version", version=f"fastvem {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    solve = commands.add_parser("solve", help="solve a case file")
    solve.add_argument("case", metavar="CASE.toml")
    solve.add_argument(
        "-o", "--output", metavar="OUT.vtu", help="write the result: .vtu, a .pvd series, .npz and others"
    )
    solve.add_argument("--plot", metavar="OUT.png", help="draw the von Mises stress, or the field of the case's [plot]")
    solve.add_argument("--json", action="store_true", help="print the summary as one JSON object")
    solve.add_argument("--threads", type=int, metavar="N", help="limit the threads of the kernels and of MKL")

    check = commands.add_parser("check", help="check a case file's supports and total load without solving")
    check.add_argument("case", metavar="CASE.toml")
    check.add_argument("--plot", metavar="OUT.png", help="draw the supports and loads")

    info = commands.add_parser("info", help="describe a mesh and its problems")
    info.add_argument("mesh", metavar="MESH", help="a mesh file, a DXF drawing or a case file")
    info.add_argument("--plot", metavar="OUT.png", help="draw the mesh with its regions and names")

    convert = commands.add_parser("convert", help="write a mesh in another format")
    convert.add_argument("source", metavar="IN", help="a mesh file or a case file")
    convert.add_argument("target", metavar="OUT")
    convert.add_argument("--repair", action="store_true", help="merge coincident points and insert hanging nodes")

    for command in solve, check, info, convert:
        style: dict[str, Any] = {"dest": "settings", "action": "append", "default": [], "metavar": "NAME=VALUE"}
        command.add_argument("--set", **style, help="override one of the case's [parameters]; may be repeated")

    verify = commands.add_parser("verify", help="run the paper's studies and the standard benchmarks")
    verify.add_argument("--plot", metavar="DIR", help="draw the figures into this folder")
    verify.add_argument("--full", action="store_true", help="carry the studies on to a million unknowns")

    compile_ = commands.add_parser("compile", help="compile all kernels into the cache, ahead of their use")
    compile_.add_argument("--portable", action="store_true", help="for any x86-64-v3 processor, and not for this one")
    compile_.add_argument("--threads", type=int, metavar="N", help="limit the processes that compile")
    return parser


def _print_message(kind: str, message: object, *notes: str) -> None:
    if speaks():
        print(f"fastvem: {kind}: {' '.join(str(message).splitlines())}", *notes, sep="\n", file=sys.stderr, flush=True)


def _run(arguments: Sequence[str] | None) -> int:
    options = vars(_parser().parse_args(arguments))
    # Imported only now: --help and --version need no compiler.
    status = importlib.import_module(f"fastvem.cli._{options.pop('command')}").run(**options)
    sys.stdout.flush()
    return status or 0


def _configure_process() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        # Python would act on Ctrl-C only when MKL or the compiler returns.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Importing Numba and exiting would spend a fifth of a small run looking for garbage.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:
        _configure_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    def show_warning(message: object, *_: Any, **__: Any) -> None:
        _print_message("warning", message)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FastVEMWarning)
            warnings.showwarning = show_warning
            return _run(arguments)
    except FastVEMError as error:
        _print_message("error", error, *getattr(error, "__notes__", ()))
        # A launcher may end all ranks when one fails, before rank 0 has spoken.
        return 2 if speaks() else 0
    except MemoryError:
        _print_message("error", "out of memory")
        return 2
    except KeyboardInterrupt as stop:
        if stop.args:
            _print_message("stopped", stop)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
