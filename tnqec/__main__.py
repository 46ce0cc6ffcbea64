"""`python -m tnqec` is the `tnqec` command."""

import sys

from tnqec._cli import main

if __name__ == "__main__":
    sys.exit(main())
