"""`python -m poincare_petsc` is the `poincare` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
