"""`python -m twoloop` is the same as `twoloop`."""

import sys

from twoloop.cli import main

if __name__ == "__main__":
    sys.exit(main())
