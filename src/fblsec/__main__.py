"""`python -m fblsec`, the same as `fblsec`."""

import sys

from fblsec.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
