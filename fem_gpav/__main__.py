"""`python -m fem_gpav` is the `fem-gpav` command."""

import sys

from fem_gpav.cli import main

if __name__ == "__main__":
    sys.exit(main())
