"""Time and memory of reading channel files, at a usual size and at ten times that."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import scipy.io

import fblsec
from benchmarks.common import MIB, print_against_target

# Checks and reads every draw. Prints the CPU seconds, and the bytes added to the peak memory.
READ_SCRIPT = """
import json, re, sys, time, h5py, scipy.io, fblsec
def peak():
    return 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
reading = fblsec.ChannelFile(**json.loads(sys.argv[1]))
before, began = peak(), time.process_time()
source = reading.source(False)
for at in range(0, source.sizes.draws, 2000):
    source.read(at, min(at + 2000, source.sizes.draws))
print(json.dumps([time.process_time() - began, peak() - before]))
"""
SPLIT = {"split": {"users": 4}}
MATLAB_ORDER = {"axes": ["antenna", "link", "draw"], **SPLIT}


# Each function below writes gains (draws, links, N) into the folder `path` in one layout, and
# returns the settings of `fblsec.ChannelFile` that read them.


def parts_on_an_axis(path, gains):
    """Write a NumPy file whose last axis holds the real and imaginary parts."""
    np.save(path / "h.npy", np.stack([gains.real, gains.imag], -1))
    return {"path": "h.npy", "axes": ["draw", "link", "antenna", "part"], **SPLIT}


def parts_in_hdf5(path, gains):
    """Write an HDF5 file with one dataset for the real parts and one for the imaginary parts."""
    with h5py.File(path / "h.h5", "w") as file:
        file["re"], file["im"] = gains.real, gains.imag
    return {"path": "h.h5", "variable": "re+1j*im", "axes": ["draw", "link", "antenna"], **SPLIT}


def cell_for_each_draw(path, gains):
    """Write a compressed MATLAB file with a cell for each draw."""
    cells = np.empty((1, len(gains)), object)
    cells[0] = list(gains.swapaxes(1, 2))
    scipy.io.savemat(path / "h.mat", {"H": cells}, do_compression=True)
    return {"path": "h.mat", **MATLAB_ORDER}


def file_for_each_draw(path, gains):
    """Write a folder with a NumPy file for each draw."""
    (path / "each").mkdir()
    for number, draw in enumerate(gains):
        np.save(path / "each" / f"{number}.npy", draw.T)
    return {"path": "each", **MATLAB_ORDER}


def octave_text(path, gains):
    """Write a file in Octave's text format."""
    head = "# name: H\n# type: complex matrix\n# ndims: 3\n {2} {1} {0}".format(*gains.shape)
    pairs = gains.reshape(-1, 1).view(float)
    np.savetxt(path / "h.txt", pairs, " (%.17g,%.17g)", header=head, comments="")
    return {"path": "h.txt", **MATLAB_ORDER}


def pool_as_text(path, gains):
    """Write a text matrix with a row for each link, from which each draw picks its receivers."""
    np.savetxt(path / "h.txt", gains.reshape(-1, gains.shape[2]))
    split = {"users": 4, "eavesdroppers": 4, "each_draw": True, "skip_blocked": True}
    return {"path": "h.txt", "axes": ["link", "antenna"], "split": split, "draws": len(gains)}


USUAL_DRAWS = {
    parts_on_an_axis: 10_000,
    parts_in_hdf5: 10_000,
    cell_for_each_draw: 1000,
    file_for_each_draw: 1000,
    octave_text: 1000,
    pool_as_text: 1000,
}


class ReadingCost(NamedTuple):
    """The CPU time and memory of reading a file."""

    seconds: float
    peak_bytes: float


def measure(write, draws):
    """Write a file of this many draws with the function `write`, and return its `ReadingCost`."""
    channels = fblsec.Rayleigh().draw(draws, antennas=16, users=8, eavesdroppers=0)
    with tempfile.TemporaryDirectory() as folder:
        settings = write(Path(folder), channels.users)
        command = [sys.executable, "-c", READ_SCRIPT, json.dumps(settings)]
        rounds = [json.loads(subprocess.check_output(command, cwd=folder)) for _ in range(3)]
    return ReadingCost(*np.min(rounds, axis=0))


def main():
    """Print the cost of each layout at both sizes."""
    for write, draws in USUAL_DRAWS.items():
        usual = measure(write, draws)
        large = measure(write, 10 * draws)
        print(
            f"{write.__name__.replace('_', ' ')}, {draws:,} and {10 * draws:,} draws: "
            f"read in {usual.seconds:.2f} and {large.seconds:.2f} s, "
            f"with {usual.peak_bytes / MIB:.0f} and {large.peak_bytes / MIB:.0f} MiB"
        )
        print_against_target("  growth of the time", large.seconds / usual.seconds, at_most=11)
        memory_growth = large.peak_bytes / usual.peak_bytes
        print_against_target("  growth of the memory", memory_growth, at_most=11)


if __name__ == "__main__":
    main()
