"""What every use of the IPOPT inside CasADi shares. Importing this imports CasADi."""

import threading
from collections.abc import Callable
from typing import Any

import casadi

# Neither CasADi's expressions nor MUMPS may be used by two threads at once.
LOCK = threading.Lock()
QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}


class Watcher(casadi.Callback):
    """An `iteration_callback` that ends the solve when `stop()` is true."""

    def __init__(self) -> None:
        super().__init__()
        self.stop: Callable[[], bool] = bool
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity(0, 0)

    def eval(self, iterate: Any) -> list[int]:
        return [int(self.stop())]
