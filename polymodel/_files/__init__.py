"""Model files: SCIP's PIP format and the LP format with quadratic terms."""

from polymodel._files.reader import read
from polymodel._files.writer import write

__all__ = ["read", "write"]
