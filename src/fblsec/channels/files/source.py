"""Reading the draws of a channel file in pieces, so that the file may be larger than memory."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from fblsec.channels.array_checks import require_finite
from fblsec.channels.batch import CSI_ARRAYS, Channels
from fblsec.channels.clusters import find_clusters, traits_of
from fblsec.channels.covariances import draw_gaussian_channels
from fblsec.channels.files.arranged_arrays import Arranged
from fblsec.channels.files.fields import COVARIANCES
from fblsec.channels.files.layout import COMPLEX_BYTES, Layout
from fblsec.channels.files.survey import SURVEY_DRAWS, Survey, survey_channels
from fblsec.support.arrays import ComplexArray, IntArray
from fblsec.support.errors import InputError
from fblsec.support.limits import MAX_DRAWS, require_memory
from fblsec.support.progress_hook import with_progress
from fblsec.support.randomness import Stream

_PIECE_BYTES = 2**25  # read at a time
_WORKING_COPIES = 6  # of a draw that exist while it is read, converted and checked
_HELD_COPIES = 3  # of the stored draws, if all of them are kept in memory


class FileSource:
    """A `ChannelSource` that reads the draws that a `Layout` describes.

    Attributes:
        layout: where the channels are in the file.
        sizes: the sizes of the job.
    """

    def __init__(self, layout: Layout) -> None:
        """Check the sizes and the free memory. No values are read yet."""
        self.layout = layout
        self.sizes = layout.sizes
        try:
            self.sizes.check()
        except InputError as error:
            raise InputError(f"{layout.path}: {error}; check channel.axes") from None
        self._require_enough_memory()
        self._draws_per_piece = max(int(_PIECE_BYTES // self._bytes_per_read_draw()), 1)

        self._seed = 0
        self._survey: Survey | None = None
        self._in_memory: dict[int, ComplexArray] = {}  # whole arrays, by their id
        self._estimated_covariances: dict[str, ComplexArray] = {}  # each (1, links, N, N)
        self._receivers = np.zeros(0, int)  # the links from which a random split picks

    def seeded(self, seed: int) -> Self:
        """Return a copy that uses this seed for draws from a pool or from covariances."""
        self.survey()  # before copying, so that all copies have its results
        seeded_source = copy.copy(self)
        seeded_source._seed = seed
        return seeded_source

    def survey(self) -> Survey:
        """Check every stored value that the job uses, and return statistics of the gains.

        Only the first call reads the file.
        """
        if self._survey is None:
            self._prepare()
            draws = min(self.sizes.draws, max(self.layout.draws_in_file, SURVEY_DRAWS))
            pieces = self._pieces_with_progress(draws, "checking")
            self._survey = survey_channels(
                self._read_piece(start, stop, check=True, estimated={}) for start, stop in pieces
            )
        return self._survey

    def read(self, start: int, stop: int) -> Channels:
        """Return the draws from `start` up to `stop`."""
        self.survey()
        # Check the draws that the survey has not seen.
        check = stop > self.sizes.draws or self.layout.samples_from_pool
        pieces = [
            self._read_piece(piece_start, piece_stop, check, self._estimated_covariances)
            for piece_start, piece_stop in self._pieces(start, stop)
        ]
        return Channels.joined(pieces)

    def unused_receivers(self) -> IntArray:
        """Return the receivers of a pool that the job's draws leave for those from `MAX_DRAWS`."""
        unused = self._receivers
        for start, stop in self._pieces(0, self.sizes.draws):
            draws = np.arange(start, stop)
            picks = self.layout.links.sample_from_pool(draws, self._receivers, self._seed)
            unused = np.setdiff1d(unused, np.concatenate(picks, axis=1))
            if not len(unused):
                break
        return unused

    def stored_clusters(self) -> IntArray | None:
        """Return the clusters of all stored draws, as `find_clusters` does."""
        pieces = self._pieces(0, self.layout.draws_in_file)
        return find_clusters([traits_of(self.read(start, stop)) for start, stop in pieces])

    def _bytes_per_stored_draw(self) -> float:
        """Return the memory for one stored draw, including covariances that are estimated."""
        total = self.layout.bytes_per_draw
        for name in self.layout.estimated_covariances:
            if channels := self.layout.channels_for(name):
                total += COMPLEX_BYTES * channels.shape[1] * self.sizes.antennas**2
        return total

    def _bytes_per_read_draw(self) -> float:
        """Return the memory that each draw of a piece needs."""
        layout = self.layout
        if not layout.reuses_draws:
            return self._bytes_per_stored_draw()
        # The stored draws stay in memory, and only the chosen links are copied.
        _, antennas, users, eavesdroppers = self.sizes
        csi_names = (*layout.csi_arrays, *layout.estimated_covariances)
        matrix_arrays = sum(CSI_ARRAYS[name].holds_matrices for name in csi_names)
        vectors = users + eavesdroppers + matrix_arrays * max(users, eavesdroppers) * antennas
        return COMPLEX_BYTES * antennas * vectors

    def _require_enough_memory(self) -> None:
        """Raise an error unless one draw fits in memory, or all stored draws if they are reused."""
        layout = self.layout
        if layout.reuses_draws:
            needed_bytes = _HELD_COPIES * layout.draws_in_file * self._bytes_per_stored_draw()
            task = f"drawing from {layout.path}"
        else:
            needed_bytes = _WORKING_COPIES * self._bytes_per_stored_draw()
            task = f"one draw of {layout.path}"
        require_memory(needed_bytes, task, "save fewer links or antennas")

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Split a range of draws into pieces, and yield the start and stop of each."""
        for piece_start in range(start, stop, self._draws_per_piece):
            yield piece_start, min(piece_start + self._draws_per_piece, stop)

    def _pieces_with_progress(self, draws: int, activity: str) -> Iterator[tuple[int, int]]:
        """Yield the pieces of the first `draws` draws, and show the progress if it takes long."""
        title = f"{activity} {self.layout.path}"
        return with_progress(self._pieces(0, draws), title, draws, "draws", self._draws_per_piece)

    def _prepare(self) -> None:
        """Compute what all draws depend on, from the stored draws.

        That is the estimated covariances, and the receivers from which a random split can pick.
        """
        layout = self.layout
        stored_draws = layout.draws_in_file
        estimated = {}
        for name in layout.estimated_covariances:
            if channels := layout.channels_for(name):
                estimated[name] = self._estimate_covariances(channels, stored_draws)
        self._estimated_covariances = estimated
        if layout.links.skip_blocked:
            self._receivers = self._find_unblocked_receivers(stored_draws)
        else:
            self._receivers = np.arange(layout.users.shape[1])
        if layout.reuses_draws:  # check all receivers, since any of them may be picked
            require_finite(self._read_array(layout.users, 0, stored_draws), layout.path, 0)

    def _estimate_covariances(self, channels: Arranged, draws: int) -> ComplexArray:
        """Return each link's mean of `h h^H` over the first draws, with shape (1, links, N, N)."""
        if draws < 2:
            raise InputError(
                "needs two draws or more, because an estimate from one draw would reveal the true "
                "channels",
                "channel.estimate_covariances",
            )
        antennas = self.sizes.antennas
        mean = np.zeros((channels.shape[1], antennas, antennas), complex)
        for start, stop in self._pieces_with_progress(draws, "estimating covariances from"):
            by_link = self._read_array(channels, start, stop).transpose(1, 2, 0)  # links, N, draws
            with np.errstate(all="ignore"):
                mean += by_link @ by_link.conj().swapaxes(1, 2) / draws
        return mean[None]

    def _find_unblocked_receivers(self, draws: int) -> IntArray:
        """Return the indices of the links that have a gain other than zero in the first draws."""
        layout = self.layout
        has_signal = np.zeros(layout.users.shape[1], bool)
        for start, stop in self._pieces_with_progress(draws, "finding blocked receivers in"):
            has_signal |= self._read_array(layout.users, start, stop).any(axis=(0, 2))
        receivers = np.flatnonzero(has_signal)
        if len(receivers) < self.sizes.users + self.sizes.eavesdroppers:
            raise InputError(
                f"these links cannot be picked; allowed: up to the {len(receivers)} links of "
                f"{layout.path} that are not blocked",
                "channel.split",
            )
        return receivers

    def _read_array(self, array: Arranged, start: int, stop: int) -> ComplexArray:
        """Return stored draws of all links, for the chosen antennas, scaled and conjugated as set.

        The shape is (draws, links, N) or (draws, links, N, N). If the array has only one draw, or
        if its draws are reused, the whole array is returned for any range and kept in memory.
        """
        if id(array) in self._in_memory:
            return self._in_memory[id(array)]
        layout = self.layout
        keep_in_memory = layout.reuses_draws or array.shape[0] == 1
        values = array.read(0, array.shape[0]) if keep_in_memory else array.read(start, stop)
        if not isinstance(layout.antennas, range):
            values = values[..., layout.antennas]
        is_covariance = len(array.shape) == 4
        with np.errstate(all="ignore"):  # NaN and infinity are reported later, with their position
            if is_covariance:
                values = layout.amplitude**2 * values[..., layout.antennas, :]
            else:
                values = layout.amplitude * (values.conj() if layout.conjugate else values)
        if keep_in_memory:
            self._in_memory[id(array)] = values
        return values

    def _read_piece(
        self, start: int, stop: int, check: bool, estimated: Mapping[str, ComplexArray]
    ) -> Channels:
        """Return a range of draws that fits in memory, with the chosen users and eavesdroppers.

        Args:
            start: the first draw.
            stop: the draw after the last one.
            check: whether to check that gains are finite and covariances are valid.
            estimated: estimated covariances to include, by their standard names.
        """
        layout = self.layout
        draws = np.arange(start, stop)
        if layout.samples_from_pool:
            receivers = self._receivers if start < MAX_DRAWS else self.unused_receivers()
            chosen = layout.links.sample_from_pool(draws, receivers, self._seed)
        else:
            chosen = layout.links.indices_for_draws(draws, self._receivers)
        user_links, eavesdropper_links = chosen
        rows = draws if layout.reuses_draws else draws - start  # in the results of `_read_array`

        user_values = eavesdropper_values = self._read_array(layout.users, start, stop)
        if layout.eavesdroppers and layout.eavesdroppers is not layout.users:
            eavesdropper_values = self._read_array(layout.eavesdroppers, start, stop)
        csi_values = dict(estimated)
        for name, array in layout.csi_arrays.items():
            csi_values[name] = self._read_array(array, start, stop)

        csi: dict[str, Any] = {}
        for name, values in csi_values.items():
            links = user_links if CSI_ARRAYS[name].role == "user" else eavesdropper_links
            csi[name] = _pick_links(values, rows, links)
        users = _pick_links(user_values, rows, user_links)
        if len(users) < len(draws):  # one stored draw of users, with new eavesdroppers each time
            users = np.repeat(users, len(draws), axis=0)
            if "user_estimates" in csi:
                csi["user_estimates"] = np.broadcast_to(csi["user_estimates"], users.shape)

        if not layout.eavesdroppers_are_drawn:
            eavesdroppers = _pick_links(eavesdropper_values, rows, eavesdropper_links)
            return self._build_channels(users, eavesdroppers, csi, start, check)
        # Check the covariances before drawing from them, with zeros in place of the channels.
        zeros = np.zeros((len(users), self.sizes.eavesdroppers, self.sizes.antennas), complex)
        self._build_channels(users, zeros, csi, start, check)
        eavesdroppers = draw_gaussian_channels(
            csi[COVARIANCES], draws, self._seed, Stream.FILE_FADING
        )
        included_csi = csi if layout.includes_csi else {}
        return Channels(users, eavesdroppers, **included_csi, first_draw=start, check=False)

    def _build_channels(
        self,
        users: ComplexArray,
        eavesdroppers: ComplexArray,
        csi: Mapping[str, Any],
        first_draw: int,
        check: bool,
    ) -> Channels:
        """Return the arrays as `Channels`. If they are invalid, the error names the file."""
        try:
            return Channels(users, eavesdroppers, **csi, first_draw=first_draw, check=check)
        except InputError as error:
            raise InputError(f"{self.layout.path}: {error}") from None


def _pick_links(values: ComplexArray, rows: IntArray, links: IntArray) -> ComplexArray:
    """Return `values[rows[d], links[d]]` for each draw d. Rows past the end wrap around.

    Args:
        values: (stored draws or 1, all links, ...).
        rows: (draws,).
        links: (draws or 1, chosen links).

    Returns:
        Shape (draws, chosen links, ...), or (1, ...) if `values` and `links` both have one draw.
    """
    if len(values) > 1:
        return values[rows[:, None] % len(values), links]
    return values[0, links]
