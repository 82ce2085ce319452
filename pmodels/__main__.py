"""`python -m pmodels` is the `pmodels` command."""

import sys

from pmodels.cli import main

if __name__ == "__main__":
    sys.exit(main())
