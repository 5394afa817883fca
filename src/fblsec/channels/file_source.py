"""The draws of a channel file, read in pieces once it is settled what its arrays mean."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fblsec.arrays import ComplexArray, IntArray, RealArray, squared_modulus
from fblsec.channels.batch import Channels, Sizes
from fblsec.errors import InputError
from fblsec.files.axes import Arranged
from fblsec.limits import require_memory
from fblsec.randomness import Stream, per_draw

_PIECE = 2**25  # bytes read at a time
_SAMPLE = 10_000  # draws behind the median gains


@dataclass(frozen=True)
class Split:
    """Which links are users and eavesdroppers. With a seed, these are places in a shuffle."""

    users: Sequence[int]
    eavesdroppers: Sequence[int]
    seed: int | None = None
    each_draw: bool = False

    def choose(self, draws: IntArray, receivers: int) -> tuple[IntArray, IntArray]:
        """The two sets of link indices, each (draws or 1, count)."""
        users, others = np.array(self.users, int), np.array(self.eavesdroppers, int)
        if self.seed is None:
            return users[None], others[None]
        numbers = draws if self.each_draw else np.zeros(1, int)
        keys = per_draw(np.random.Generator.random, (receivers,), numbers, self.seed, Stream.SPLIT)
        order = np.argsort(keys, axis=1)
        return order[:, users], order[:, others]


@dataclass(frozen=True)
class Layout:
    """Where the channels are in a file. `eavesdroppers` is `users` if one array holds all."""

    path: Path
    users: Arranged
    eavesdroppers: Arranged | None
    covariances: Arranged | None
    estimate: bool
    links: Split
    antennas: Sequence[int]
    conjugate: bool
    amplitude: float
    draws: int


@dataclass(frozen=True)
class Survey:
    """What a pass over the whole file finds: power gains per antenna, and estimates."""

    user_gain: float  # the median over links and draws
    eavesdropper_gain: float
    covariances: ComplexArray | None  # (1, links, N, N)


class FileSource:
    """A `ChannelSource`. It can also read the draws that the file holds beyond `sizes.draws`."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._survey: Survey | None = None
        links = layout.links
        self.sizes = Sizes(
            layout.draws, *map(len, (layout.antennas, links.users, links.eavesdroppers))
        )
        self.stored_draws = layout.users.shape[0]
        try:
            self.sizes.check()
        except InputError as error:
            raise InputError(f"{layout.path}: {error}; check channel.axes") from None
        arrays = filter(None, (layout.users, layout.eavesdroppers, layout.covariances))
        draw_bytes = sum(16 * np.prod(each.shape[1:], dtype=float) for each in arrays)
        if layout.estimate and layout.eavesdroppers:
            draw_bytes += 16 * layout.eavesdroppers.shape[1] * self.sizes.antennas**2
        require_memory(6 * draw_bytes, f"one draw of {layout.path}", "save fewer links or antennas")
        self._piece = max(int(_PIECE // draw_bytes), 1)

    def survey(self) -> Survey:
        """Check every value that the run will use. Only the first call reads the file."""
        if self._survey is None:
            estimate = self._estimate() if self._layout.estimate else None
            gains: tuple[list[RealArray], list[RealArray]] = ([], [])
            for start, stop in self._pieces(0, self.sizes.draws):
                piece = self._read(start, stop, None, check=True)
                if start < _SAMPLE:
                    gains[0].append(squared_modulus(piece.users).mean(axis=2).ravel())
                    gains[1].append(squared_modulus(piece.eavesdroppers).mean(axis=2).ravel())
            users, others = (np.concatenate(each) for each in gains)
            medians = (float(np.median(each)) if each.size else 0.0 for each in (users, others))
            self._survey = Survey(next(medians), next(medians), estimate)
        return self._survey

    def read(self, start: int, stop: int) -> Channels:
        estimate, unchecked = self.survey().covariances, stop > self.sizes.draws
        pieces = [self._read(*each, estimate, unchecked) for each in self._pieces(start, stop)]
        if len(pieces) == 1:
            return pieces[0]
        parts = zip(*(piece.arrays().values() for piece in pieces), strict=True)
        return Channels(*map(np.concatenate, parts), first_draw=start, check=False)

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        return ((at, min(at + self._piece, stop)) for at in range(start, stop, self._piece))

    def _gains(self, array: Arranged, start: int, stop: int) -> ComplexArray:
        values = array.read(start, stop)[..., self._layout.antennas]
        with np.errstate(all="ignore"):  # what is not finite is reported by its place later
            return self._layout.amplitude * (values.conj() if self._layout.conjugate else values)

    def _read(self, start: int, stop: int, estimate: ComplexArray | None, check: bool) -> Channels:
        layout = self._layout
        users, others = layout.links.choose(np.arange(start, stop), layout.users.shape[1])
        gains = pool = self._gains(layout.users, start, stop)
        if layout.eavesdroppers and layout.eavesdroppers is not layout.users:
            pool = self._gains(layout.eavesdroppers, start, stop)
        matrices = estimate
        if layout.covariances:
            matrices = layout.covariances.read(start, stop)[..., layout.antennas, :]
            with np.errstate(all="ignore"):
                matrices = layout.amplitude**2 * matrices[..., layout.antennas]
        try:
            return Channels(
                _rows(gains, users),
                _rows(pool, others),
                None if matrices is None else _rows(matrices, others),
                first_draw=start,
                check=check,
            )
        except InputError as error:
            raise InputError(f"{layout.path}: {error}") from None

    def _estimate(self) -> ComplexArray | None:
        """The mean of `g g^H` over the draws, for each link that may be an eavesdropper."""
        pool, draws = self._layout.eavesdroppers, self.sizes.draws
        if pool is None:
            return None
        if draws < 2:
            raise InputError(
                "needs two draws or more; from one it would give away the true channels",
                "channel.estimate_covariances",
            )
        total = np.zeros((pool.shape[1], *[self.sizes.antennas] * 2), complex)
        for start, stop in self._pieces(0, draws):
            links = self._gains(pool, start, stop).transpose(1, 2, 0)
            with np.errstate(all="ignore"):
                total += links @ links.conj().swapaxes(1, 2) / draws
        return total[None]


def _rows(values: ComplexArray, links: IntArray) -> ComplexArray:
    """`values[draw, links[draw]]`; either may have one draw for all."""
    return values[np.arange(len(values))[:, None], links]
