"""Run the built-in week: python scenarios/week_run.py [STUDY] [--days N] [--out DIR]"""

import sys

from twoloop.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
