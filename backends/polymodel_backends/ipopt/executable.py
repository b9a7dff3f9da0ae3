"""The user's own `ipopt` executable, driven through AMPL's .nl and .sol files."""

import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from polymodel import OptionError, SolverError, StopReason
from polymodel._numerics import stopwatch
from polymodel_backends._background import POLL_SECONDS, Stop, check
from polymodel_backends.ipopt.model import Outcome, PyomoModel

# By the hundreds of AMPL's solve code.
_REASONS = {0: StopReason.CONVERGED, 1: StopReason.CONVERGED, 4: StopReason.WORK_LIMIT}


class ExecutableSolver:
    def __init__(self, model: PyomoModel, executable: str, options: dict[str, Any], deadline: float) -> None:
        self._deadline = deadline
        self._model, self._executable, self._options = model, str(Path(executable).absolute()), options

    def __call__(self, start: np.ndarray, stop: Stop) -> Outcome:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            self._model.write(folder / "model.nl", start)
            (folder / "ipopt.opt").write_text(self._option_file())
            log = self._run(folder, stop)
            try:
                with (folder / "model.sol").open() as file:
                    solution = parse_asl_sol_file(file)
                point = self._model.point(start, solution.primals)
            except Exception as error:
                raise self._failure(log) from error
        if self._options["print_level"]:
            print(log, end="")
        reason = _REASONS.get(solution.solve_code // 100, StopReason.NUMERICAL)
        return Outcome(point, solution.message.strip(), reason)

    def _option_file(self) -> str:
        # Its own limit lets it write down a point before we end it. Older versions have no max_wall_time.
        seconds = min(max(self._deadline - stopwatch.now(), 1e-3), 1e6)
        return "".join(
            f"{key} {value}\n" for key, value in {"max_cpu_time": seconds, **self._options}.items()
        )

    def _run(self, folder: Path, stop: Stop) -> str:
        check(stop)
        with (folder / "log").open("wb") as log:
            try:
                process = subprocess.Popen(
                    [self._executable, "model.nl", "-AMPL"],
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,  # Ctrl-C reaches it through `stop`, not from the terminal
                )
            except OSError as error:
                raise self._failure(str(error)) from error
            try:
                while process.poll() is None:
                    check(stop)
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(POLL_SECONDS)
            finally:
                process.kill()
                process.wait()
        return (folder / "log").read_text(errors="replace")

    def _failure(self, log: str) -> Exception:
        said = log.strip()[-500:]
        if "option" in log.lower():
            return OptionError(f"{self._executable} refused solver_options:\n{said}")
        return SolverError(
            f"{self._executable} gave no solution; take it off the PATH to use CasADi's. It said:\n{said}"
        )
