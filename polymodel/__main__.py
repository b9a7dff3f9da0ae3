"""`python -m polymodel` is the `polymodel` command."""

import sys

from polymodel._cli import main

if __name__ == "__main__":
    sys.exit(main())
