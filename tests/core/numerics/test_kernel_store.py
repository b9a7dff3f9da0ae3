import cProfile
import os
import subprocess
import sys
import time
import types

import numba
import pytest
from numba.core import event

from polymodel._numerics.kernels import files, notice
from polymodel._solve.clock import Clock
from polymodel_backends._work import WorkClock

CALLEE = """
from polymodel._numerics.jit import kernel, subroutine
STEP = 1.0
@subroutine
def step(x):
    return x + STEP
@kernel
def unrelated(x):
    return -x
"""
CALLER = """
from polymodel._numerics.jit import kernel
from callee import step
@kernel
def twice(x):
    return step(step(x))
"""
CLOSURES = """
import numpy as np
from polymodel._numerics.jit import kernel
def adding(amount):
    return kernel(lambda x: x + amount)
one, ten = adding(1.0), adding(10.0)
@kernel
def both(x):
    if x < 0:
        raise ValueError("negative")
    return np.array([one(x), ten(x)])
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("POLYMODEL_CACHE_DIR", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


@pytest.fixture
def install(monkeypatch):
    """Makes the two modules anew, as another process would."""

    def modules(callee=CALLEE, caller=CALLER):
        for name, text in (("callee", callee), ("caller", caller)):
            monkeypatch.setitem(sys.modules, name, types.ModuleType(name))
            exec(text, vars(sys.modules[name]))
        return sys.modules["callee"], sys.modules["caller"]

    return modules


def compiled(kernel):
    return bool(kernel.stats.cache_misses)


def test_an_upgrade_mends_a_bug_in_a_callee_and_recompiles_only_what_depends_on_it(install):
    callee, caller = install(CALLEE.replace("x + STEP", "x - STEP"))
    assert (caller.twice(0.0), callee.unrelated(1.0)) == (-2, -1)
    callee, caller = install()
    assert (caller.twice(0.0), callee.unrelated(1.0)) == (2, -1)
    assert compiled(caller.twice) and not compiled(callee.unrelated)


def test_an_edited_caller_links_the_callee_that_was_kept(install):
    install()[1].twice(0.0)
    callee, caller = install(caller=CALLER.replace("step(step(x))", "3 * step(x)"))
    assert caller.twice(1.0) == 6
    assert compiled(caller.twice) and not compiled(callee.step)


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda b: b[:-9], lambda b: b[:400] + b"\xcc" * 9 + b[409:]]
)
def test_a_damaged_file_is_a_miss_and_is_replaced(install, folder, damage):
    install()[0].unrelated(1.0)
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    for expected in (True, False):
        kernel = install()[0].unrelated
        assert (kernel(2.0), compiled(kernel)) == (-2, expected)


def test_a_global_patched_after_first_use_does_not_poison_the_files(install):
    callee, caller = install(caller=CALLER + "@kernel\ndef once(x): return step(x)")
    caller.once(0.0)
    callee.STEP = 5.0
    assert caller.twice(0.0) == 2  # Numba froze the old value into `step`
    assert install(CALLEE.replace("1.0", "5.0"))[1].twice(0.0) == 10


def test_a_folder_that_cannot_be_written_only_costs_time(install, folder):
    folder.write_text("a file is in the way")
    assert install()[1].twice(0.0) == 2


def test_a_profiler_does_not_change_a_key(install):
    kernel = install()[0].unrelated
    key = kernel._cache.key((numba.float64,))
    cProfile.Profile().runcall(kernel, 1.0)
    assert kernel._cache.key((numba.float64,)) == key


def test_code_that_needs_a_symbol_which_this_process_lacks_is_a_miss(install, folder):
    install()[0].unrelated(1.0)
    (path,) = folder.iterdir()
    files.write(path, files.read(path)._replace(needs=["no_such_symbol"]))
    kernel = install()[0].unrelated
    assert kernel(2.0) == -2 and compiled(kernel)


def test_another_numba_compiles_again_and_says_so_once(install, monkeypatch, caplog):
    install()[1].twice(0.0)
    monkeypatch.setattr(numba, "__version__", "9.9.9")
    pins = ["numba>=0.61", "numba==0.1.2", f"pytest=={pytest.__version__}", 'x; extra == "y"']
    monkeypatch.setattr(notice.metadata, "requires", lambda _: pins)
    monkeypatch.setattr(notice, "faults", [])
    notice._say_once.cache_clear()
    callee, caller = install()
    callee.step.__module__ = caller.twice.__module__ = "polymodel"
    assert caller.twice(0.0) == 2 and compiled(caller.twice)
    (message,) = caplog.messages
    assert "polymodel warm-up" in message and "9.9.9" in message and "\n" not in message
    assert "install numba==0.1.2," in message


@pytest.mark.parametrize(("module", "charged"), [("polymodel_backends.x", False), ("the_user_s", True)])
def test_no_time_limit_counts_the_compiling_of_our_kernels(install, monkeypatch, module, charged):
    """Each compilation takes an hour here, and the callee's lies within the caller's."""
    now = [1000.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])

    class Slow(event.RecordingListener):
        def on_start(self, _event):
            now[0] += 3600

    callee, caller = install()
    callee.step.__module__ = caller.twice.__module__ = module
    clock, work = Clock(5), WorkClock(5, timed=True)
    with event.install_listener("numba:compile", Slow()):
        caller.twice(0.0)
    now[0] += 2
    assert now[0] > 7200 and clock() == work.spent() == charged
    assert charged or [clock.remaining(), work.left()] == pytest.approx([3, 3])


def run_python(folder, code, *flags):
    done = subprocess.run([sys.executable, *flags, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_python_without_docstrings_and_asserts_finds_the_same_kernels(tmp_path):
    code = """
from polymodel._numerics.kernels import signatures
for kernels, arguments in map(signatures.from_line, signatures.listed()):
    print(*(kernel._cache.key(arguments) for kernel in kernels))
"""
    plain, stripped = (run_python(tmp_path, code, *flags).stdout.split() for flags in ((), ("-OO",)))
    assert plain == stripped and len(plain) > 50


def test_a_numba_whose_private_names_have_moved_only_costs_time(tmp_path):
    code = """
import numba, sys, numba.cpython.unsafe.numbers as moved
sys.modules["numba.misc.appdirs"] = sys.modules[moved.__name__] = None
del numba.core.cpu._options_mixin.no_cfunc_wrapper
import polymodel._cli, polymodel_backends.auto, polymodel_backends.simplex.bitset as bitset
sys.modules[moved.__name__] = moved  # for Numba's own use
from polymodel._numerics.rounding import down
print(down(1.0) < 1, numba.njit(lambda word: bitset.highest_bit(word))(40), polymodel._cli.main(["warm-up"]))
"""
    done = run_python(tmp_path, code)
    assert done.stdout == "True 5 1\n" and done.stderr.count("cannot be kept on disk") == 2


def test_processes_fill_one_folder_together_and_the_next_loads_without_numbas_registries(tmp_path):
    (tmp_path / "closures.py").write_text(CLOSURES)

    def start(code):
        command = [sys.executable, "-c", f"from closures import *\n{code}"]
        return subprocess.Popen(command, cwd=tmp_path, env=os.environ, stdout=subprocess.PIPE, text=True)

    # Each closure is the first function that its process compiles, so Numba would give both one symbol.
    fillers = [start("print(one(0.0), ten(0))"), start("print(ten(0.0), ten(0))")]
    assert [filler.communicate()[0] for filler in fillers] == ["1.0 10.0\n", "10.0 10.0\n"]
    assert start("print(both(0.0).tolist())").communicate()[0] == "[1.0, 10.0]\n"
    loading = """
import sys
try:
    both(-1.0)
except ValueError as error:
    print(error, both(1.0).tolist(), "numba.np.linalg" in sys.modules)
"""
    assert start(loading).communicate()[0] == "negative [2.0, 11.0] False\n"
