"""Recognising an impulse response, and the axis that runs over its paths or taps.

The narrowband channel is the sum over that axis. As with the roles of arrays, the result affects
only suggestions and requests to confirm a reading.
"""

from collections import Counter

from fblsec.files.array_selection import FileSet, NamedArray
from fblsec.files.channels.array_names import split_words

_DELAY_WORDS = {"tau", "taus", "delay", "delays", "toa"}
_IMPULSE_RESPONSE_WORDS = {"cir", "cirs", "tap", "taps", "paths", "impulse"}
_MIN_AXES = 3
_MIN_SIONNA_AXES = 5  # receiver, its antenna, transmitter, its antenna, path
_QUADRIGA_AXES = 4  # receive antenna, transmit antenna, path, snapshot
_QUADRIGA_PATH_AXIS = 2


def find_path_axes(gains: NamedArray, files: FileSet) -> list[int]:
    """Return the positions of the axes of which one seems to run over paths.

    The list is empty if nothing suggests an impulse response, or if it has only one path.
    """
    if len(gains.shape) < _MIN_AXES or gains.name == "users":
        return []
    delay_shapes = [
        array.shape
        for name, array in files.arrays.items()
        if array.real and array.shape and _DELAY_WORDS.intersection(_words_of_last_part(name))
    ]
    known_axis = _quadriga_path_axis(gains, delay_shapes)
    if known_axis is None:
        known_axis = _sionna_path_axis(gains, delay_shapes)
    if known_axis is not None:
        return [known_axis] if gains.shape[known_axis] > 1 else []

    long_axes = [position for position, length in enumerate(gains.shape) if length > 1]
    for delay_shape in delay_shapes:
        # There is a delay for each path, so the gains have every axis that the delays have.
        delay_lengths = Counter(length for length in delay_shape if length > 1)
        if delay_lengths and delay_lengths <= Counter(gains.shape):
            return [position for position in long_axes if gains.shape[position] in delay_lengths]
    if _IMPULSE_RESPONSE_WORDS.intersection(_words_of_last_part(gains.name)):
        return long_axes
    return []


def _words_of_last_part(name: str) -> list[str]:
    """Return the words of an array's own name, without its structs, its file or a cell's index."""
    parts = [part for part in name.replace(":", "/").split("/") if not part.isdecimal()]
    return split_words(parts[-1].replace("ToA", "toa")) if parts else []


def _sionna_path_axis(gains: NamedArray, delay_shapes: list[tuple[int, ...]]) -> int | None:
    """Return the axis of the paths if the arrays are shaped like Sionna's `a` and `tau`.

    The paths are the last axis of `tau`. In `a`, an axis of time steps may follow them.
    """
    axis_count = len(gains.shape)
    if axis_count < _MIN_SIONNA_AXES or (gains.array.matlab and not _is_named_a(gains)):
        return None
    if "freq" in _words_of_last_part(
        gains.name
    ):  # the frequency response has as many axes, but no paths
        return None
    for delay_shape in delay_shapes:
        for position in (axis_count - 2, axis_count - 1):
            if gains.shape[position] == delay_shape[-1]:
                return position
    if _is_named_a(gains) and axis_count > _MIN_SIONNA_AXES and not gains.array.real:
        return axis_count - 2
    return None


def _is_named_a(gains: NamedArray) -> bool:
    """Return whether the array has Sionna's name for the gains of paths, as `a` or `a_eve` does."""
    return _words_of_last_part(gains.name)[:1] == ["a"]


def _quadriga_path_axis(gains: NamedArray, delay_shapes: list[tuple[int, ...]]) -> int | None:
    """Return the axis of the paths if the arrays are like QuaDRiGa's `coeff` and `delay`."""
    if not any(word.startswith("coeff") for word in _words_of_last_part(gains.name)):
        return None
    if delay_shapes:
        fits = any(gains.shape[_QUADRIGA_PATH_AXIS] in shape for shape in delay_shapes)
    else:
        fits = gains.array.matlab and len(gains.shape) >= _QUADRIGA_AXES
    return _QUADRIGA_PATH_AXIS if fits else None
