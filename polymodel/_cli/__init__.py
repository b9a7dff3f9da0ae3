"""The `polymodel` command."""

import argparse
import atexit
import contextlib
import enum
import gc
import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any

import polymodel
from polymodel import ModelError, OptionError, PolymodelError, Result, Solutions
from polymodel._certify.certificate import certificate_path
from polymodel._cli import ampl_call, certificates
from polymodel._cli.conflict import print_conflict
from polymodel._cli.options import NOT_TEXT, typed
from polymodel._cli.output import (
    as_record,
    cell,
    print_json,
    print_result,
    print_solutions,
    print_table,
    save_point,
)


class Exit(enum.IntEnum):
    OK = 0
    FAILURE = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    UNKNOWN = 4
    INCONSISTENT = 5
    UNBOUNDED = 6
    INTERRUPTED = 130
    BROKEN_PIPE = 141


_EPILOG = """as a solver for AMPL, JuMP or Pyomo:
  polymodel [FLAG ...] STUB [-AMPL] [NAME=VALUE ...]; '-?' lists the flags, and -= the options

exit codes:
  0  a feasible point was found; the status says whether it is proven optimal
  1  a backend failed; check: the certificate is not verified
  2  a mistake in the command or the file
  3  proven infeasible
  4  no feasible point and no proof
  5  compare: one backend's bound contradicts another's point
  6  proven unbounded
  130  interrupted
"""
_SHARED_OPTIONS = ("time_limit", "gap", "tolerance", "seed", "workers", "progress")
_LOG_OPTIONS = ("verbose", "logfile")


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else list(argv)
    parser, commands = _parser()
    if ampl_call.is_meant(words, commands):
        arguments = argparse.Namespace(run=_serve_ampl, words=words)
    else:
        arguments = parser.parse_args(words)
    if argv is None:  # the process is ours, so skip the slow collection of SymPy and Numba at exit
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a variable's letters
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warn
            code = arguments.run(arguments)
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        # The reader has left, as `head` does. Keep Python's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.BROKEN_PIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error), Exit.BAD_INPUT)
    except (ModelError, OptionError) as error:
        return _fail(str(error), Exit.BAD_INPUT)
    except PolymodelError as error:
        return _fail(str(error))
    except KeyboardInterrupt:
        return _fail("interrupted.", Exit.INTERRUPTED)


def _fail(message: str, code: Exit = Exit.FAILURE) -> Exit:
    print(f"polymodel: error: {message}", file=sys.stderr)
    return code


def _warn(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"polymodel: warning: {message}", file=sys.stderr)


def _parser() -> tuple[argparse.ArgumentParser, list[str]]:
    """With the names of the commands."""
    layout: dict[str, Any] = {"epilog": _EPILOG, "formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = argparse.ArgumentParser(
        prog="polymodel", description="Global polynomial optimisation with proven bounds.", **layout
    )
    parser.add_argument("-v", "--version", action="version", version=f"polymodel {polymodel.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    solve = commands.add_parser("solve", help="solve a model file", **layout)
    solve.add_argument("-b", "--backend", default="auto", metavar="NAME", help="the backend (default: auto)")
    _add_solve_arguments(solve)
    text = "an option of the backend, such as order=3; may be repeated"
    solve.add_argument("-o", "--option", type=_option, action="append", metavar="NAME=VALUE", help=text)
    solve.add_argument("--verbose", action="store_true", help="print the solver's log on stderr")
    solve.add_argument("--logfile", metavar="FILE", help="write the solver's log to this file")
    text = "save the point: a name and a value a line, or JSON if FILE ends in .json"
    solve.add_argument("-s", "--solution", type=Path, metavar="FILE", help=text)
    text = "save a proof for `check`, gzipped if FILE ends in .gz, and claim no more than it shows"
    solve.add_argument("--certificate", type=Path, metavar="FILE", help=text)

    check = commands.add_parser("check", help="verify a certificate in exact arithmetic")
    certificates.add_arguments(check)
    check.set_defaults(run=lambda arguments: Exit.OK if certificates.check(arguments) else Exit.FAILURE)

    compare = commands.add_parser("compare", help="run several backends on a model file", **layout)
    flags, text = ("-b", "--backend", "--backends"), "the backends (default: all)"
    compare.add_argument(*flags, type=lambda s: s.split(","), action="extend", metavar="NAME,...", help=text)
    _add_solve_arguments(compare)

    conflict = commands.add_parser("conflict", help="say why a model file is infeasible", **layout)
    _add_solve_arguments(conflict)
    text = "do not seek the least change that makes it feasible"
    conflict.add_argument("--no-least-change", dest="least_change", action="store_false", help=text)
    conflict.add_argument("--verbose", action="store_true", help="print a line for each solve on stderr")
    conflict.add_argument("--json", action="store_true", help="print one JSON object")
    conflict.set_defaults(run=_conflict)

    roots = commands.add_parser("roots", help="list every point that meets a file's constraints", **layout)
    _add_search_arguments(roots)
    roots.add_argument("--json", action="store_true", help="print one JSON object")
    roots.set_defaults(run=_roots)

    solutions = commands.add_parser("solutions", help="list all optimal points, or the best few", **layout)
    _add_solve_arguments(solutions)
    text = "the best so many: distinct in their integers, or else local minima (default: all optimal points)"
    solutions.add_argument("-n", "--count", type=int, metavar="COUNT", help=text)
    solutions.add_argument("--json", action="store_true", help="print one JSON object")
    solutions.set_defaults(run=_solutions)

    backends = commands.add_parser("backends", help="list the backends and what each accepts")
    for command, run in ((solve, _solve), (compare, _compare), (backends, _list_backends)):
        command.add_argument("--json", action="store_true", help="print one JSON object")
        command.set_defaults(run=run)
    warm_up = commands.add_parser("warm-up", help="compile the kernels that the installation lacks")
    warm_up.set_defaults(run=_warm_up)
    return parser, list(commands.choices)


def _add_search_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", help="an .nl, .mps, .lp or .pip file, compressed or not")
    add("-t", "--time-limit", type=float, metavar="SECONDS", help="default: work that suits the model")
    add("--workers", type=int, help="the number of threads (default: one for each core)")
    add("--progress", action=argparse.BooleanOptionalAction, help="a bar on stderr (default: on a terminal)")


def _add_solve_arguments(command: argparse.ArgumentParser) -> None:
    _add_search_arguments(command)
    add = command.add_argument
    add("--gap", type=float, help="the relative gap that counts as optimal (default: 1e-6)")
    add("--tolerance", type=float, help="the relative error of the model's data (default: 1e-12)")
    add("--seed", type=int, help="the random seed (default: 0)")


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    name = name.replace("-", "_")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, found {text!r}")
    if name in ("backend", "certificate", *_SHARED_OPTIONS, *_LOG_OPTIONS):
        raise argparse.ArgumentTypeError(f"use --{name.replace('_', '-')}")
    if name in NOT_TEXT:
        raise argparse.ArgumentTypeError(f"{name} is not an option of a backend")
    return name, typed(value)


def _shared_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: vars(arguments)[name] for name in _SHARED_OPTIONS if vars(arguments).get(name) is not None}


def _serve_ampl(arguments: argparse.Namespace) -> Exit:
    from polymodel._cli import ampl

    ampl.run(arguments.words)
    return Exit.OK


def _solve(arguments: argparse.Namespace) -> Exit:
    problem = polymodel.read(arguments.file)
    vars(problem)["_conflict_call"] = "polymodel conflict"
    for output in filter(None, (arguments.solution, arguments.logfile, arguments.certificate)):
        _check_output(Path(output), arguments.file)
    options = _shared_options(arguments) | dict(arguments.option or ())
    options["certificate"] = bool(arguments.certificate and certificate_path(arguments.certificate))
    options |= {name: vars(arguments)[name] for name in _LOG_OPTIONS if vars(arguments)[name]}
    with contextlib.redirect_stdout(sys.stderr):  # where the log goes
        result = problem.solve(arguments.backend, **options)
    try:
        print_result(result, arguments.json)
    finally:  # even if the reader of the output has left
        if arguments.solution:
            save_point(result, arguments.solution)
        if result.certificate is not None:
            certificates.save(result.certificate, arguments.certificate)
    if result.status in ("infeasible", "unknown"):
        command = shlex.join(["polymodel", "conflict", arguments.file])
        print(f"polymodel: for the cause, run: {command}", file=sys.stderr)
    return _exit_code([result])


def _conflict(arguments: argparse.Namespace) -> Exit:
    problem, options = polymodel.read(arguments.file), _shared_options(arguments)
    with contextlib.redirect_stdout(sys.stderr):  # where the log goes
        found = problem.conflict(least_change=arguments.least_change, verbose=arguments.verbose, **options)
    print_conflict(found, arguments.json)
    if found.stop_reason is polymodel.StopReason.INTERRUPTED:
        return Exit.INTERRUPTED
    return {"feasible": Exit.OK, "infeasible": Exit.INFEASIBLE}.get(found.status, Exit.UNKNOWN)


def _check_output(path: Path, model: str) -> None:
    """Before the solve, so that its time is not lost."""
    if path.exists() and path.samefile(model):
        raise OptionError(f"{path} is the model itself. Choose another name.")
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise OptionError(f"cannot write {path}. Name a file in a folder that you can write to.")


def _compare(arguments: argparse.Namespace) -> Exit:
    comparison = polymodel.read(arguments.file).compare(arguments.backend, **_shared_options(arguments))
    if arguments.json:
        results = {name: as_record(result) for name, result in comparison.items()}
        failures = dict(comparison.failures)
        print_json({"consistent": comparison.consistent, "results": results, "failures": failures})
    else:
        print(comparison)
    return _exit_code(list(comparison.values())) if comparison.consistent else Exit.INCONSISTENT


def _roots(arguments: argparse.Namespace) -> Exit:
    found = polymodel.roots(polymodel.read(arguments.file), **_shared_options(arguments))
    print_solutions(found, arguments.json)
    return _listing_code(found)


def _solutions(arguments: argparse.Namespace) -> Exit:
    problem = polymodel.read(arguments.file)
    vars(problem)["_conflict_call"] = "polymodel conflict"
    found = problem.solutions(arguments.count, **_shared_options(arguments))
    print_solutions(found, arguments.json)
    return Exit.UNBOUNDED if found.details["status"] == "unbounded" and not found else _listing_code(found)


def _listing_code(found: Solutions) -> Exit:
    if found.stop_reason is polymodel.StopReason.INTERRUPTED:
        return Exit.INTERRUPTED
    if found.proven if found.noun == "root" else len(found):
        return Exit.OK
    return Exit.INFEASIBLE if found.complete else Exit.UNKNOWN


def _list_backends(arguments: argparse.Namespace) -> Exit:
    columns = ("constraints", "integers", "bounds", "summary")
    backends = polymodel.backends()
    if arguments.json:
        print_json(
            {info.name: {key: getattr(info, key) for key in (*columns, "missing")} for info in backends}
        )
        return Exit.OK
    rows: list[tuple[str, ...]] = [("backend", *columns)]
    for info in backends:
        note = f" (needs {', '.join(info.missing)})" if info.missing else ""
        rows.append((info.name, *(cell(getattr(info, key)) for key in columns[:-1]), info.summary + note))
    print_table(rows)
    return Exit.OK


def _warm_up(_arguments: argparse.Namespace) -> Exit:
    from tqdm import tqdm

    from polymodel._numerics.kernels import notice

    try:
        from polymodel._numerics.kernels import ahead, files, signatures

        lines = ahead.missing(signatures.listed())
    except (ImportError, AttributeError) as error:
        notice.faults.append(error)
        return _fail(notice.cannot_keep())
    if not lines:
        print("All kernels are compiled already.")
        return Exit.OK
    outcomes = tqdm(ahead.compile_all(lines), "compiling", len(lines), leave=False, disable=None)
    try:
        failures = list(filter(None, outcomes))
    except OSError as error:
        cause = f"cannot keep kernels in {files.user_folder()}: {error.strerror}"
        return _fail(f"{cause}. Set POLYMODEL_CACHE_DIR to a folder that you can write to.")
    except BrokenExecutor:
        return _fail("a compiling process died, perhaps for lack of memory. Run this again to go on.")
    print(f"Compiled {len(lines) - len(failures)} kernels into {files.user_folder()}.")
    for failure in failures:
        _fail(failure)
    return Exit.FAILURE if failures else Exit.OK


def _exit_code(results: list[Result]) -> Exit:
    if not results:
        return Exit.FAILURE
    if any(result.stop_reason is polymodel.StopReason.INTERRUPTED for result in results):
        return Exit.INTERRUPTED
    if any(result.status == "unbounded" for result in results):
        return Exit.UNBOUNDED
    if any(result.point is not None for result in results):
        return Exit.OK
    return Exit.INFEASIBLE if any(r.status is polymodel.Status.INFEASIBLE for r in results) else Exit.UNKNOWN
