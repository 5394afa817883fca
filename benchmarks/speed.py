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
from benchmarks.common import PUBLISHED, best_times, print_against_target, run_transcription
from fblsec.channels.problem_builder import build_problem
from fblsec.cli.main import main
from fblsec.evaluation.solver import plan_blocks
from fblsec.model.conditions import Conditions

KERNEL_DRAWS = 32_768
TRANSCRIPTION_DRAWS = 256
JOB_DRAWS = 50_000


def precode(channels, threads):
    """Compute the precoders, the RZF start included, and no more: what the transcription does."""
    scenario = fblsec.Scenario()
    blocks = plan_blocks(
        channels.sizes, PUBLISHED, Conditions(), threads=threads, chunk=None, kept_bytes=0
    )

    def design_block(start, stop):
        return PUBLISHED.design(build_problem(channels.read(start, stop), scenario))

    return list(blocks.map(design_block))


@cache
def kernel_channels():
    """Return the draws on which the kernels are timed. Each process draws them once."""
    return fblsec.OneRing().draw(KERNEL_DRAWS, covariances=False)


def precode_half(_task_number):
    """Precode half of the draws on one thread, in a worker process."""
    precode(kernel_channels().read(0, KERNEL_DRAWS // 2), threads=1)


def time_kernels():
    """Compare the kernels with the transcription, and two threads with one.

    Two processes that share nothing show how much a second core can give on this machine.
    """
    channels = kernel_channels()
    few_channels = channels.read(0, TRANSCRIPTION_DRAWS)
    with multiprocessing.get_context("spawn").Pool(2, kernel_channels) as pool:
        tasks = {
            "transcription": partial(run_transcription, few_channels),
            "one thread": partial(precode, channels, threads=1),
            "two threads": partial(precode, channels, threads=2),
            "two processes": partial(pool.map, precode_half, range(2)),
            "solve": partial(fblsec.solve, channels, PUBLISHED, threads=1),
            "direct": partial(fblsec.solve, few_channels, fblsec.Direct(phase2="exact"), threads=1),
        }
        seconds = best_times(tasks, rounds=15)
    transcription_draw = seconds["transcription"] / TRANSCRIPTION_DRAWS
    kernel_draw = seconds["one thread"] / KERNEL_DRAWS
    solve_draw = seconds["solve"] / KERNEL_DRAWS
    print(
        f"a draw: transcription {1e3 * transcription_draw:.2f} ms, "
        f"published Algorithm 1 {1e6 * kernel_draw:.1f} us"
    )
    description = "published Algorithm 1 on one core, speed-up over the transcription"
    print_against_target(description, transcription_draw / kernel_draw, at_least=300)
    print(f"  through solve(), which also scores: {transcription_draw / solve_draw:.3g}")
    speedup = seconds["one thread"] / seconds["two threads"]
    print_against_target("speed-up of two threads over one", speedup, at_least=1.7)
    print(f"  two separate processes: {seconds['one thread'] / seconds['two processes']:.3g}")
    description = "direct with the exact Phase II on one core, time over the transcription's"
    print_against_target(description, seconds["direct"] / seconds["transcription"], at_most=1)


def time_steps_against_antennas():
    """Compare the time of one step at N=256 and N=32.

    A step's time is the difference between runs of 215 and 15 steps, so it leaves out the set-up.
    """
    tasks = {}
    for antennas in (32, 256):
        channels = fblsec.OneRing().draw(
            256, antennas=antennas, users=8, eavesdroppers=8, covariances=False
        )
        for steps in (15, 215):
            algorithm = PUBLISHED.replace(tolerance=0, max_iterations=steps)
            tasks[antennas, steps] = partial(fblsec.solve, channels, algorithm, threads=1)
    seconds = best_times(tasks)
    step_ratio = (seconds[256, 215] - seconds[256, 15]) / (seconds[32, 215] - seconds[32, 15])
    print_against_target("a step at N=256 over one at N=32 (K=M=8)", step_ratio, at_most=2)
    whole_ratio = seconds[256, 15] / seconds[32, 15]
    print(f"  15 steps with the start, the basis and the scoring: {whole_ratio:.2f}")


def time_large_arrays(draws=16):
    """Compare the time under partial CSI with that under perfect CSI, for a large array."""
    channels = fblsec.OneRing().draw(draws, antennas=128, users=32, eavesdroppers=16)
    solve = partial(fblsec.solve, channels, "gpi", threads=1)
    partial_csi = fblsec.Csi(mode="partial", outage_target=None)
    seconds = best_times({"perfect": solve, "partial": partial(solve, csi=partial_csi)})
    description = (
        "gpi at N=128, K=32, M=16: "
        f"partial CSI ({seconds['partial'] / draws:.3f} s a draw) over perfect"
    )
    print_against_target(description, seconds["partial"] / seconds["perfect"], at_most=15)


def run_job_here(*overrides):
    """Run a job in this process, and discard what it prints."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(["run", f"draws={JOB_DRAWS}", *overrides]) == 0


def run_job_from_shell(*overrides):
    """Run a job in a new process, so that its time includes the imports."""
    command = [sys.executable, "-m", "fblsec", "run", f"draws={JOB_DRAWS}", *overrides]
    subprocess.run(command, check=True, capture_output=True)


def time_whole_jobs():
    """Print the speed-up of whole jobs, with their channel draws, curves, files and logging."""
    few_channels = fblsec.OneRing().draw(TRANSCRIPTION_DRAWS, covariances=False)
    published = ["algorithm=gpi", "algorithm.safeguard=false", "algorithm.alpha=1"]
    tasks = {
        "transcription": partial(run_transcription, few_channels),
        "published Algorithm 1, one core": partial(run_job_here, *published, "threads=1"),
        "published Algorithm 1, all cores": partial(run_job_here, *published),
        "published Algorithm 1, all cores, from the shell": partial(run_job_from_shell, *published),
        "Algorithm 2, all cores": run_job_here,
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        times = best_times(tasks, rounds=4)
    transcription_seconds = times.pop("transcription") / TRANSCRIPTION_DRAWS * JOB_DRAWS
    for name, seconds in times.items():
        description = f"a job of {JOB_DRAWS:,} draws, {name} ({seconds:.1f} s)"
        print_against_target(description, transcription_seconds / seconds, at_least=30)


if __name__ == "__main__":
    with threadpool_limits(1):  # BLAS threads only slow the transcription's small matrices down
        time_kernels()
        time_steps_against_antennas()
        time_large_arrays()
        time_whole_jobs()
