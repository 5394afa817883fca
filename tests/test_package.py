"""The installed package, in new environments outside the checkout."""

import os
import subprocess
import sys

import pytest

from tests.workplace import ROOT

pytestmark = pytest.mark.package


def read_only(folder, command):
    """Return the command in a form that cannot write to the folder.

    File permissions do not stop root, so for root the folder is mounted read-only.
    """
    if os.geteuid():
        return command
    script = 'mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && exec "$@"'
    return ["unshare", "--mount", "sh", "-c", script, folder, *command]


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_sweep_a_search_an_experiment_and_a_report(tmp_path, origin):
    environment = tmp_path / "environment"
    work = tmp_path / "work"
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    pip = environment / "bin/pip"
    source = f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        subprocess.run([pip, "wheel", "--quiet", "--no-deps", "-w", tmp_path, ROOT], check=True)
        (source,) = tmp_path.glob("fblsec-*.whl")
    subprocess.run([pip, "install", "--quiet", "-c", ROOT / "requirements.txt", source], check=True)
    (package,) = environment.glob("lib/*/site-packages/fblsec")
    assert not list(package.rglob("*.png"))
    work.mkdir()

    def fblsec(*arguments):
        """Run the installed command, and return what it prints."""
        command = read_only(environment, [environment / "bin/fblsec", *arguments])
        settings = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}
        ended = subprocess.run(command, cwd=work, env=settings, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    subprocess.run(["chmod", "-R", "a-w", package], check=True)
    try:
        assert "reproduce" in fblsec("--help")
        assert "wmmse partial" in fblsec(
            "run", "-m", "algorithm=joint,wmmse", "csi=perfect,partial", "draws=8"
        )
        assert "hypervolume" in fblsec("run", "search=pareto", "search.trials=4", "draws=8")
        assert "-10dBm" in fblsec(
            "run", "-m", "experiment=convergence", "draws=8", "hydra/launcher=joblib"
        )
        fblsec("report", "--out", "report")
    finally:
        subprocess.run(["chmod", "-R", "u+w", package], check=True)
    assert (work / "report/figure.pdf").is_file()
    assert not list(package.rglob("*.nbi"))
    assert list((tmp_path / "cache").rglob("*.nbi"))  # the kernels were cached elsewhere
