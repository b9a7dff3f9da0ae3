"""Break one step of a proof at a time, and see that a test notices.

    python tests/mutations/run.py [WORD ...] [--seed SEED] [--seconds SECONDS]

runs the mutations whose list, file or test has one of the words in its name, or else all. With a seed and a
time, it runs a random sample. Each list beside this script holds entries such as

    [["polymodel/_numerics/series.py"]]
    text = 'down(whole - error)'         # occurs once in that file
    replacement = 'whole'
    test = 'test_a_minimum_is_a_bound'   # a test function with a name of its own
    case = 'exp'                         # optional: only this one of its parameters' ids

The source is changed as it is imported, never on disk, and kernels run as plain Python. An entry whose test
needs them compiled says `compiled = true`; it then cannot change a kernel. Needs `os.fork`.
"""

import argparse
import math
import os
import random
import re
import signal
import sys
import time
import tomllib
from collections import defaultdict
from functools import cache
from importlib import import_module
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PASSED, FAILED, BROKEN = range(3)
# A test that runs on under its mutation is ended, and counts as crashed. This leaves time to compile.
MOST_SECONDS = 300
# The one intrinsic that the bounds use, for kernels that are not compiled.
FMA = """
def fma(a, b, c):
    from fractions import Fraction as F
    return float(F(a) * F(b) + F(c)) if math.isfinite(a * b + c) else a * b + c
"""
# Python's math raises where a kernel's gives an infinity or NaN, as NumPy's does.
IEEE = """
import math, types, numpy
math = types.SimpleNamespace(**vars(math))
vars(math).update({name: getattr(numpy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "atanh")})
abs = numpy.abs
min, max = (
    lambda *x, pick=pick, **rest: numpy.float64(pick(x)) if len(x) > 1 else pick(*x, **rest)
    for pick in (min, max)
)
"""
IEEE_FILES = ["elementary.py", "estimators.py", "triples.py"]
IEEE_FILES += [
    f"operators/{name}.py"
    for name in ("entropy", "error_function", "exponential", "real_power", "sigmoids", "waves")
]


class Mutation(NamedTuple):
    source: str
    file: str
    text: str
    replacement: str
    test: str
    compiled: bool = False
    case: str = ""


def mutations():
    return [
        Mutation(path.name, file, **entry)
        for path in sorted(Path(__file__).parent.glob("*.toml"))
        for file, entries in tomllib.loads(path.read_text("utf-8")).items()
        for entry in entries
    ]


@cache
def homes():
    """The files that define each test function."""
    found = defaultdict(list)
    for path in (ROOT / "tests").rglob("test_*.py"):
        for name in re.findall(r"^def (test_\w+)", path.read_text("utf-8"), re.MULTILINE):
            found[name].append(path)
    return found


def change_on_import(edits):
    get_code = SourceFileLoader.get_code

    def changed(loader, name):
        path = Path(loader.path).resolve()
        if path not in edits:
            return get_code(loader, name)
        source = path.read_text("utf-8")
        for edit in edits[path]:
            source = edit(source)
        return compile(source, loader.path, "exec")

    SourceFileLoader.get_code = changed


def run_test(mutation, mutate):
    import numba.core.caching
    import pytest

    edits, errors = defaultdict(list), []
    if mutate:
        edits[ROOT / mutation.file].append(lambda text: text.replace(mutation.text, mutation.replacement))
        numba.core.caching.Cache.save_overload = lambda *_: None
    if not mutation.compiled:
        os.environ["NUMBA_DISABLE_JIT"] = "1"
        numba.core.config.reload_config()
        edits[ROOT / "polymodel/_numerics/rounding.py"].append(lambda text: text + FMA)
        for name in IEEE_FILES:
            edits[ROOT / "polymodel/_graph" / name].append(lambda text: text + IEEE)
    change_on_import(edits)

    class Watcher:
        def pytest_exception_interact(self, call):
            errors.append(call.excinfo.type)

    node = f"{homes()[mutation.test][0]}::{mutation.test}" + (mutation.case and f"[{mutation.case}]")
    code = pytest.main([node, "-xq", "--tb=no", "-Wignore", "-pno:cacheprovider"], [Watcher()])
    # A crash shows only that the replacement is bad Python.
    noticed = errors and issubclass(errors[0], (AssertionError, pytest.fail.Exception))
    return PASSED if code == 0 else FAILED if noticed else BROKEN


def outcome(mutation, mutate):
    """Run the test in a child, which starts with the slow libraries loaded and ours not."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    try:
        signal.alarm(MOST_SECONDS)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        os._exit(run_test(mutation, mutate))
    finally:
        os._exit(BROKEN)


def choose(words, seed):
    chosen = [m for m in mutations() if not words or any(w in m.source + m.file + m.test for w in words)]
    if seed is not None:
        random.Random(seed).shuffle(chosen)
    return chosen


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*", metavar="WORD")
    parser.add_argument("--seed", help="any text; the same seed gives the same random order")
    parser.add_argument("--seconds", type=float, default=math.inf, help="start no mutation after this time")
    options = parser.parse_args()
    if not (chosen := choose(options.words, options.seed)):
        parser.error("No list, file or test has one of these words in its name.")
    if options.seed is not None:
        print(f"To repeat this order: --seed {options.seed}", flush=True)
    sys.path[:0] = [str(ROOT), str(ROOT / "backends")]
    os.environ.update(PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", OPENBLAS_NUM_THREADS="1")
    for name in ("numba", "numba.extending", "pytest", "scipy.optimize", "scipy.sparse", "sympy"):
        import_module(name)
    unchanged, tried, caught, deadline = {}, 0, 0, time.monotonic() + options.seconds
    for mutation in chosen:
        key = mutation.test, mutation.case, mutation.compiled
        if (ROOT / mutation.file).read_text("utf-8").count(mutation.text) != 1 or not homes()[mutation.test]:
            verdict = "STALE"
        else:
            if key not in unchanged:
                unchanged[key] = outcome(mutation, mutate=False)
            verdicts = {PASSED: "SURVIVED", FAILED: "caught"}
            passes = unchanged[key] == PASSED
            verdict = verdicts.get(outcome(mutation, mutate=True), "CRASHED") if passes else "FAILS ANYWAY"
        tried, caught = tried + 1, caught + (verdict == "caught")
        print(f"{verdict:12} {mutation.file}: {mutation.text!r} ({mutation.test})", flush=True)
        if time.monotonic() > deadline:
            break
    print(f"{caught} of {tried} caught")
    return caught < tried


if __name__ == "__main__":
    sys.exit(main())
