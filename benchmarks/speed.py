"""The kernels and a whole job against the plain transcription, at N=8, K=4, M=4 and 20 dBm."""

import contextlib
import io
import multiprocessing
import subprocess
import sys
import tempfile
from functools import cache, partial

from threadpoolctl import threadpool_limits

import fblsec
from benchmarks.common import PRINTED, best_times, transcribe, verdict
from fblsec.channels.problem_builder import build_problem
from fblsec.cli.main import main
from fblsec.evaluation.solver import plan_blocks
from fblsec.model.conditions import Conditions

DRAWS, FEW, JOB = 32_768, 256, 50_000


def precode(channels, threads):
    """From channels to precoders, the RZF start included: just what the transcription does."""
    options = {"chunk": None, "kept_bytes": 0}
    blocks, scenario = (
        plan_blocks(channels.sizes, PRINTED, Conditions(), threads=threads, **options),
        fblsec.Scenario(),
    )
    return list(
        blocks.map(lambda *span: PRINTED.design(build_problem(channels.read(*span), scenario)))
    )


@cache
def own_channels():
    return fblsec.OneRing().draw(DRAWS, covariances=False)


def precode_half(_):
    precode(own_channels().read(0, DRAWS // 2), threads=1)


def kernels():
    """Two processes that share nothing show how much a second core gives on this machine."""
    channels = own_channels()
    few = channels.read(0, FEW)
    with multiprocessing.get_context("spawn").Pool(2, own_channels) as pool:
        tasks = {
            "transcription": partial(transcribe, few),
            "one": partial(precode, channels, threads=1),
            "two": partial(precode, channels, threads=2),
            "apart": partial(pool.map, precode_half, range(2)),
            "scored": partial(fblsec.solve, channels, PRINTED, threads=1),
            "direct": partial(fblsec.solve, few, "direct", threads=1),
        }
        seconds = best_times(tasks, rounds=15)
    slow, fast = seconds["transcription"] / FEW, seconds["one"] / DRAWS
    print(f"a draw: transcription {1e3 * slow:.2f} ms, printed Algorithm 1 {1e6 * fast:.1f} us")
    verdict("printed Algorithm 1 on one core, times the transcription", slow / fast, least=300)
    print(f"  through solve(), which also scores: {slow * DRAWS / seconds['scored']:.3g}")
    verdict("two threads, times one", seconds["one"] / seconds["two"], least=1.7)
    print(f"  two separate processes: {seconds['one'] / seconds['apart']:.3g}")
    ratio = seconds["direct"] / seconds["transcription"]
    verdict("direct with its Phase II on one core, cost over the transcription's", ratio, most=1)


def antennas():
    """Differences between two step counts leave out the set-up, which is shown beside them."""
    tasks = {}
    for n in (32, 256):
        channels = fblsec.OneRing().draw(
            256, antennas=n, users=8, eavesdroppers=8, covariances=False
        )
        for steps in (15, 215):
            algorithm = PRINTED.replace(tolerance=0, max_iterations=steps)
            tasks[n, steps] = partial(fblsec.solve, channels, algorithm, threads=1)
    seconds = best_times(tasks)
    step = {n: (seconds[n, 215] - seconds[n, 15]) / 200 for n in (32, 256)}
    verdict("a step at N=256 over one at N=32 (K=M=8)", step[256] / step[32], most=2)
    whole = seconds[256, 15] / seconds[32, 15]
    print(f"  15 steps with the start, the basis and the scoring: {whole:.2f}")


def large_arrays():
    channels = fblsec.OneRing().draw(16, antennas=128, users=32, eavesdroppers=16)
    for name, rounds in (("gpi", 7), ("direct", 1)):
        solve = partial(fblsec.solve, channels, name, threads=1)
        seconds = best_times(
            {csi: partial(solve, csi=csi) for csi in ("perfect", "partial")}, rounds
        )
        what = f"{name} at N=128, K=32, M=16: partial CSI ({seconds['partial'] / 16:.3f} s a draw)"
        verdict(f"{what} over perfect", seconds["partial"] / seconds["perfect"], most=15)


def whole_jobs():
    """Channel draws, curves, the output files and MLflow are all in the time."""
    few = fblsec.OneRing().draw(FEW, covariances=False)
    printed = ["algorithm=gpi", "algorithm.safeguard=false", "algorithm.alpha=1"]

    def here(*overrides):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            assert main(["run", f"draws={JOB}", *overrides]) == 0

    def apart(*overrides):
        command = [sys.executable, "-m", "fblsec", "run", f"draws={JOB}", *overrides]
        subprocess.run(command, check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tasks = {
            "transcription": partial(transcribe, few),
            "printed Algorithm 1, one core": partial(here, *printed, "threads=1"),
            "printed Algorithm 1, all cores": partial(here, *printed),
            "printed Algorithm 1, all cores, from the shell": partial(apart, *printed),
            "Algorithm 2, all cores": here,
        }
        seconds = best_times(tasks, rounds=4)
    slow = seconds.pop("transcription") / FEW
    for name, each in seconds.items():
        verdict(f"a job of {JOB:,} draws, {name} ({each:.1f} s)", slow * JOB / each, least=30)


if __name__ == "__main__":
    with threadpool_limits(1):  # BLAS threads only slow the transcription's small matrices down
        kernels()
        antennas()
        large_arrays()
        whole_jobs()
