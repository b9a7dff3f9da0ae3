import dis
import importlib
import inspect
import os
import platform
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path
from types import FunctionType, ModuleType
from typing import NamedTuple

import kernel_list
import numba
import numpy as np
import pytest
from llvmlite import binding as llvm

import polymodel_backends
from polymodel import _cli
from polymodel._numerics import lanes
from polymodel._numerics.jit import KERNELS, kernel, subroutine
from polymodel._numerics.kernels import ahead, processors, signatures, wheel
from polymodel._numerics.kernels.fingerprint import Fingerprint

ROOT = Path(__file__).parents[3]
ADD_DOWN = 'polymodel._numerics.rounding:add_down ["float64", "float64"]'
DOWN = 'polymodel._numerics.rounding:down ["float64"]'  # which add_down calls
GONE = 'polymodel._numerics.rounding:gone ["float64"]'
RELIST = "Run `pytest --list-kernels` on tests that reach it through the project's code, and commit the list."
on_x86 = pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="about x86-64")
with_source = pytest.mark.skipif(not (ROOT / "polymodel").exists(), reason="builds a wheel")


class Pair(NamedTuple):
    left: object
    right: object


def modules_with_kernels():
    for package in (sys.modules["polymodel"], polymodel_backends):
        folder = Path(package.__path__[0])
        for path in folder.rglob("*.py"):
            if "_numerics" in path.read_text("utf-8") or "kernel" in path.read_text("utf-8"):
                name = ".".join(path.relative_to(folder.parent).with_suffix("").parts)
                yield importlib.import_module(name.removesuffix(".__init__"))


def named_by_python(module, compiled):
    """The kernels that the module's plain functions and methods refer to."""
    classes = [value for value in vars(module).values() if inspect.isclass(value)]
    for owner in (module, *classes):
        for member in vars(owner).values():
            function = inspect.unwrap(getattr(member, "fget", None) or getattr(member, "func", member))
            if inspect.isfunction(function) and function.__globals__ is vars(module):
                for name in global_names(function.__code__, compiled):
                    found = vars(module).get(name)
                    if numba.extending.is_jitted(found) and not found.targetoptions.get("no_cpython_wrapper"):
                        yield found


def global_names(code, compiled):
    if code not in compiled:
        yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
        for constant in filter(inspect.iscode, code.co_consts):
            yield from global_names(constant, compiled)


def test_every_kernel_that_python_calls_is_listed():
    modules = list(modules_with_kernels())
    ours = {name: kernels for name, kernels in KERNELS.items() if name.startswith("polymodel")}
    reached = Fingerprint(list(ours.values()))._seen.values()
    compiled = {value.__code__ for _, value in reached if isinstance(value, FunctionType)}
    called = {found for module in modules for found in named_by_python(module, compiled)}
    names = {name for name, kernels in ours.items() if called.intersection(kernels)}
    assert len(names) > 20
    missed = sorted(names - {line.split()[0] for line in signatures.listed()})
    assert not missed, f"A wheel would lack {missed}. {RELIST}"


def test_every_line_of_the_list_fits_the_source():
    stale = [line.split()[0] for line in signatures.listed() if not kernel_list.fits_source(line)]
    assert not stale, f"The list is out of date for {stale}. {RELIST}"


def test_a_call_is_noted_though_a_test_made_it_first_and_a_tests_own_is_not(monkeypatch):
    lines, module = set(), ModuleType("polymodel.example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(KERNELS, "polymodel.example:half", [])
    kernel_list.note_calls(monkeypatch, lines)
    module.kernel = kernel
    exec("@kernel\ndef half(x): return x / 2\ndef call(x): return half(x)", vars(module))
    assert (module.half(1.0), module.half(1)) == (0.5, 0.5) and not lines
    assert module.call(3.0) == 1.5
    assert lines == {'polymodel.example:half ["float64"]'}


def test_updating_the_list_drops_what_is_gone_and_after_a_whole_run_what_is_replaced():
    other = ADD_DOWN.replace("float64", "float32")
    assert kernel_list.updated([ADD_DOWN, GONE], {other}, complete=False) == [other, ADD_DOWN]
    assert kernel_list.updated([ADD_DOWN, GONE], {other}, complete=True) == [other]


def test_types_are_read_as_they_were_written(monkeypatch):
    monkeypatch.setattr(Pair, "__module__", "kernel_list")
    monkeypatch.setattr(kernel_list, "Pair", Pair, raising=False)
    table = np.zeros((3, 4), np.float32)
    arrays = table, table.T, table[:, 0], np.broadcast_to(True, 3)
    values = Pair(arrays, (1, 2)), Pair(None, Pair(np.uint8(1), np.random.default_rng(0)))
    for kinds in (tuple(map(numba.typeof, values)), (numba.types.Omitted(None), numba.typeof(()))):
        assert signatures.from_line(signatures.to_line(ADD_DOWN.split()[0], kinds))[1] == kinds


@on_x86
def test_a_processor_is_given_only_the_levels_whose_every_feature_it_has():
    newest = processors.levels()["x86-64-v4"]
    assert processors.runnable(",".join(f"+{name}" for name in newest)) == [
        "x86-64-v4",
        "x86-64-v3",
        "x86-64",
    ]
    for lacking, best in (("avx512vl", "x86-64-v3"), ("fma", "x86-64"), ("avx2", "x86-64")):
        features = ",".join(f"{'-' if name == lacking else '+'}{name}" for name in newest)
        assert processors.runnable(features)[0] == best


@kernel
def _square_rows(rows):
    for row in range(len(rows)):
        lanes.write(rows, row, lanes.read(rows, row) * lanes.read(rows, row) + 1.0)


@on_x86
@pytest.mark.parametrize(("level", "widest"), [("x86-64", "xmm"), ("x86-64-v3", "ymm"), ("x86-64-v4", "zmm")])
def test_each_level_uses_its_widest_registers_and_no_wider(level, widest):
    _square_rows(np.ones((2, lanes.DOUBLE_LANES)))
    entry = _square_rows._cache.find(_square_rows.signatures[0])
    assembly = processors.machine(level).emit_assembly(llvm.parse_bitcode(entry.bitcode))
    assert max(re.findall(r"%([xyz]mm)", assembly)) == widest
    assert ("vfmadd" in assembly) == (level != "x86-64")


@kernel
def _halve(x):
    return x / 2


@on_x86
def test_only_wide_vectors_get_code_for_avx_512():
    def served(function, argument):
        function(argument)
        return set(processors.worth_serving(function._cache.find(function.signatures[0]).bitcode))

    assert served(_halve, 1.0) == {processors.native(), "x86-64-v3", "x86-64"}
    assert served(_square_rows, np.ones((2, lanes.DOUBLE_LANES))) == {
        processors.native(),
        *processors.levels(),
    }


def test_a_wheel_takes_no_kernel_that_python_could_not_call():
    inner = subroutine(_halve.py_func)
    inner.compile((numba.float64,))
    with pytest.raises(LookupError, match="no entry from Python"):
        wheel.portable(inner._cache.find((numba.float64,)))


def test_warm_up_compiles_what_is_missing_once_and_names_what_fails(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("POLYMODEL_CACHE_DIR", str(tmp_path / "kernels"))
    line = ADD_DOWN.replace("float64", "float32")  # which no wheel holds
    monkeypatch.setattr(signatures, "listed", lambda: [line, GONE])
    (tmp_path / "kernels").touch()
    assert _cli.main(["warm-up"]) == 1 and "POLYMODEL_CACHE_DIR" in capsys.readouterr().err
    (tmp_path / "kernels").unlink()
    assert _cli.main(["warm-up"]) == 1 and "rounding:gone" in capsys.readouterr().err
    assert ahead.missing([line, GONE]) == [GONE]
    monkeypatch.setattr(signatures, "listed", lambda: [line])
    assert _cli.main(["warm-up"]) == 0 and "already" in capsys.readouterr().out


def python(code, folder, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def project(tmp_path):
    for name in ("polymodel", "backends", ".ci"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    return tmp_path


def build_wheel(project):
    code = "import build_backend; print(build_backend.build_wheel('dist'))"
    done = python(code, project, PYTHONPATH=str(project / ".ci"))
    return project / "dist" / done.stdout.split()[-1], done.stderr


@with_source
def test_a_wheel_serves_the_oldest_processor_without_compiling_or_writing(project):
    (project / "polymodel/_numerics/kernels/signatures.txt").write_text(f"{ADD_DOWN}\n{DOWN}\n{GONE}\n")
    path, messages = build_wheel(project)
    assert "rounding:gone" in messages and "none-any" not in path.name
    with zipfile.ZipFile(path) as archive:
        archive.extractall(project / "site")
    (installed,) = metadata.distributions(path=[str(project / "site")])
    assert {f"{name}=={metadata.version(name)}" for name in ("numba", "llvmlite")} < set(installed.requires)
    code = "from polymodel._numerics.rounding import add_down as f, down as g; "
    code += "print(f(1.0, -1e-30) == g(1.0) < 1, f.stats[2] + g.stats[2])"
    settings = {"PYTHONPATH": "", "NUMBA_CPU_NAME": "generic", "POLYMODEL_CACHE_DIR": str(project / "user")}
    done = python(code, project / "site", **settings)
    assert (done.stdout, done.stderr) == ("True Counter()\n", "")
    assert not (project / "user").exists()


@with_source
def test_a_crash_while_compiling_still_gives_a_wheel(project):
    (project / "polymodel/_numerics/kernels/ahead.py").write_text("import os; os._exit(1)")
    (project / "polymodel/__init__.py").write_text('__version__ = "1"')
    path, messages = build_wheel(project)
    assert path.name.endswith("py3-none-any.whl") and "polymodel warm-up" in messages
    with zipfile.ZipFile(path) as archive:
        assert b"numba==" not in archive.read("polymodel_opt-1.dist-info/METADATA")


def test_the_build_is_given_all_that_the_listed_kernels_import(tmp_path):
    backend = runpy.run_path(str(ROOT / ".ci/build_backend.py"))
    required = [
        re.match(r"\w+", line)[0] for line in metadata.requires("polymodel-opt") if "extra" not in line
    ]
    absent = sorted(set(required) - {*backend["IMPORTED"], *backend["TOOLCHAIN"]})
    modules = sorted({line.partition(":")[0] for line in signatures.listed()})
    code = f"import sys, {', '.join(modules)}; print([name for name in {absent} if name in sys.modules])"
    remedy = "Import it inside a function, or add it to IMPORTED in .ci/build_backend.py."
    assert "cvxpy" in absent
    assert python(code, tmp_path).stdout == "[]\n", remedy


def test_the_build_asks_for_the_numba_that_the_user_has(monkeypatch):
    monkeypatch.chdir(ROOT)
    backend = runpy.run_path(str(ROOT / ".ci/build_backend.py"))
    assert backend["_installed_numba"]("0.1")[0] == f"numba=={numba.__version__}"
    assert backend["_installed_numba"]("99.0") == []
    assert "prepare_metadata_for_build_wheel" not in backend, "uv would not see which Numba the wheel needs"
    assert not any("numba" in line for line in backend["get_requires_for_build_editable"]())
