"""Hatchling, with a hook that puts compiled kernels into the wheel. A wheel without them works too."""

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path
from typing import Any

from hatchling import build
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# No `prepare_metadata_for_build_wheel`: installers are to read the requirements off the finished wheel.
build_wheel, build_sdist, build_editable = build.build_wheel, build.build_sdist, build.build_editable
get_requires_for_build_editable = build.get_requires_for_build_editable

# Kernels serve one version of each.
TOOLCHAIN = ("numba", "llvmlite")
# All that the modules with kernels import. A test keeps this true.
IMPORTED = ("highspy", "mpmath", "numba", "numpy", "scipy", "sympy", "threadpoolctl")


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    """Asked only here, so that editable installs and source archives are spared them."""
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    needed = [line for line in project["dependencies"] if line.partition(">=")[0] in IMPORTED]
    floor = next(line for line in needed if line.startswith("numba")).partition(">=")[2]
    return [*build.get_requires_for_build_wheel(config_settings), *needed, *_installed_numba(floor)]


def _installed_numba(floor: str) -> list[str]:
    """Pip keeps a Numba that it finds, but would build with the newest, which the wheel would require."""
    folders = [sysconfig.get_path("platlib")]  # which pip's isolation hides from imports
    versions = {
        name: found.version
        for name in TOOLCHAIN
        for found in metadata.distributions(name=name, path=folders)
        if re.fullmatch(r"\d+(\.\d+)*", found.version)  # others may be on no index
    }
    if _numbers(versions.get("numba", "0")) < _numbers(floor):
        return []
    return [f"{name}=={version}" for name, version in versions.items()]


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".")]


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":
            return
        built = Path(self._scratch.name, "built")
        # Pip's isolated environment is itself given by PYTHONPATH.
        path = [self.root, os.path.join(self.root, "backends"), *filter(None, [os.environ.get("PYTHONPATH")])]
        environment = {"POLYMODEL_CACHE_DIR": os.path.join(self._scratch.name, "work"), **os.environ}
        environment |= {"PYTHONPATH": os.pathsep.join(path), "NUMBA_DISABLE_INTEL_SVML": "1"}
        command = [sys.executable, "-m", "polymodel._numerics.kernels.ahead", str(built)]
        if subprocess.run(command, env=environment, check=False).returncode != 0:
            self.app.display_warning(
                "Compiling the kernels failed. After installing, run `polymodel warm-up`."
            )
        if built.is_dir():
            build_data["force_include"][str(built)] = "polymodel/_numerics/kernels/built"
            build_data["dependencies"] += [f"{name}=={metadata.version(name)}" for name in TOOLCHAIN]
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
