"""`fblsec run`, from a checkout: `python run.py --help` lists the options."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

if __name__ == "__main__":
    if not find_spec("fblsec"):  # use the environment that make built, if it is not activated
        python = Path(__file__).resolve().parent / ".venv" / "bin" / "python"
        if not python.exists() or Path(sys.prefix) == python.parents[1]:
            sys.exit("fblsec is not installed; run `make install` first")
        os.execv(python, [str(python), *sys.argv])

    from fblsec.cli.main import main

    sys.exit(main(["run", *sys.argv[1:]], program=("python", sys.argv[0])))
