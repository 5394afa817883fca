"""Run `fblsec run` from a checkout. `python run.py --help` lists the options."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path


def restart_in_project_environment() -> None:
    """Run this script again with the Python of `.venv`, or exit if fblsec is not installed."""
    environment = Path(__file__).resolve().parent / ".venv"
    python = environment / "bin" / "python"
    if not python.exists() or Path(sys.prefix) == environment:
        sys.exit("fblsec is not installed; run `make install` first")
    os.execv(python, [str(python), *sys.argv])


if __name__ == "__main__":
    if not find_spec("fblsec"):  # the environment is not activated
        restart_in_project_environment()

    from fblsec.cli.main import main

    sys.exit(main(["run", *sys.argv[1:]], program=("python", sys.argv[0])))
