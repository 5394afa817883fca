"""The draws of a channel file, read in pieces once it is settled what its arrays mean."""

import copy
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from fblsec.channels.batch import KNOWLEDGE, Channels, Sizes, require_finite
from fblsec.channels.covariances import drawn_from
from fblsec.files.arranged_arrays import Gains
from fblsec.files.channels.array_names import COVARIANCES
from fblsec.files.channels.layout import Layout
from fblsec.files.channels.survey import PLAUSIBLE_SNR_DB as PLAUSIBLE_SNR_DB  # TEMPORARY-ALIAS
from fblsec.files.channels.survey import Survey
from fblsec.files.channels.survey import described_snrs as described_snrs  # TEMPORARY-ALIAS
from fblsec.support.arrays import ComplexArray, IntArray, RealArray, squared_modulus
from fblsec.support.errors import InputError
from fblsec.support.limits import MAX_DRAWS, require_memory
from fblsec.support.progress_hook import with_progress
from fblsec.support.randomness import Stream

_PIECE = 2**25  # bytes read at a time
_SAMPLE = 10_000  # draws behind the median gains


class FileSource:
    """A `ChannelSource`. It can read `stored_draws` draws, which may be more than `sizes.draws`."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self._seed = layout, 0
        self._survey: Survey | None = None
        self._held: dict[int, ComplexArray] = {}
        self._averages: dict[str, ComplexArray] = {}  # each (1, links, N, N)
        self._receivers = np.zeros(0, int)  # that a random split picks from
        links, stored = layout.links, layout.users.shape[0]
        self.sizes = Sizes(
            layout.draws, *map(len, (layout.antennas, links.users, links.eavesdroppers))
        )
        self.stored_draws = 2 * MAX_DRAWS if layout.repeats else stored
        try:
            self.sizes.check()
        except InputError as error:
            raise InputError(f"{layout.path}: {error}; check channel.axes") from None
        _, antennas, users, others = self.sizes
        needed = each = layout.draw_bytes
        for pool in filter(None, map(layout.links_of, layout.averaged)):
            needed = each = each + 16 * pool.shape[1] * antennas**2
        what, remedy = f"one draw of {layout.path}", "save fewer links or antennas"
        if layout.repeats:  # the stored draws are held, and only the chosen links are copied
            what, needed = f"drawing from {layout.path}", stored * needed / 2
            matrices = sum(KNOWLEDGE[name][1] for name in (*layout.knowledge, *layout.averaged))
            each = 16 * antennas * (users + others + matrices * max(users, others) * antennas)
        require_memory(6 * needed, what, remedy)
        self._piece = max(int(_PIECE // each), 1)

    def seeded(self, seed: int) -> Self:
        """The same source, with this seed for draws from a pool or from covariances."""
        self.survey()
        twin = copy.copy(self)
        twin._seed = seed
        return twin

    def survey(self) -> Survey:
        """Check every value that the run will use. Only the first call reads the file."""
        if self._survey is None:
            stored = self.layout.users.shape[0]
            self._survey = self.survey_first(min(self.sizes.draws, max(stored, _SAMPLE)))
        return self._survey

    def survey_first(self, draws: int) -> Survey:
        """The survey of the first draws alone."""
        self._prepare(draws)
        gains: tuple[list[RealArray], ...] = ([], [])
        real = [True, self.sizes.eavesdroppers > 0]
        for start, stop in self._pass(draws, "checking"):
            piece = self._read(start, stop, check=True, averages={})
            for role, values in enumerate((piece.users, piece.eavesdroppers)):
                real[role] = real[role] and not values.imag.any()
                if start < _SAMPLE:
                    gains[role].append(squared_modulus(values).mean(axis=2).ravel())
        roles = [np.concatenate(each) for each in gains]
        return Survey(
            tuple(float(np.median(each)) if each.size else 0.0 for each in roles),
            tuple(flag and bool(each.any()) for flag, each in zip(real, roles, strict=True)),
            float(np.mean(np.concatenate(roles) == 0)),
        )

    def read(self, start: int, stop: int) -> Channels:
        self.survey()
        unchecked = stop > self.sizes.draws or (self.layout.repeats and not self.layout.drawn)
        spans = self._pieces(start, stop)
        return Channels.joined([self._read(*each, unchecked, self._averages) for each in spans])

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        return ((at, min(at + self._piece, stop)) for at in range(start, stop, self._piece))

    def _pass(self, draws: int, doing: str) -> Iterator[tuple[int, int]]:
        name = f"{doing} {self.layout.path}"
        return with_progress(self._pieces(0, draws), name, draws, "draws", self._piece)

    def _prepare(self, draws: int) -> None:
        """Find what every draw depends on."""
        layout, stored = self.layout, min(draws, self.layout.users.shape[0])
        pools = {name: layout.links_of(name) for name in layout.averaged}
        self._averages = {name: self._average(each, stored) for name, each in pools.items() if each}
        self._receivers = np.arange(layout.users.shape[1])
        if layout.links.skip_blocked:
            heard = np.zeros(len(self._receivers), bool)
            for span in self._pass(stored, "finding blocked receivers in"):
                heard |= self._stored(layout.users, *span).any(axis=(0, 2))
            self._receivers = np.flatnonzero(heard)
            if heard.sum() < self.sizes.users + self.sizes.eavesdroppers:
                allowed = f"up to the {heard.sum()} links of {layout.path} that are not blocked"
                raise InputError(f"cannot be drawn; allowed: {allowed}", "channel.split")
        if layout.repeats:  # any of them may be drawn
            require_finite(self._stored(layout.users, 0, stored), layout.path, 0)

    def _stored(self, array: Gains, start: int, stop: int) -> ComplexArray:
        """Those stored draws; or all, if there is only one or if they are used in turn."""
        layout = self.layout
        if id(array) in self._held:
            return self._held[id(array)]
        hold = layout.repeats or array.shape[0] == 1
        values = array.read(*((0, array.shape[0]) if hold else (start, stop)))
        if not isinstance(layout.antennas, range):
            values = values[..., layout.antennas]
        with np.errstate(all="ignore"):  # what is not finite is reported by its place later
            if len(array.shape) == 3:
                values = layout.amplitude * (values.conj() if layout.conjugate else values)
            else:
                values = layout.amplitude**2 * values[..., layout.antennas, :]
        if hold:
            self._held[id(array)] = values
        return values

    def _read(self, start: int, stop: int, check: bool, averages: dict[str, Any]) -> Channels:
        layout, draws = self.layout, np.arange(start, stop)
        if layout.repeats and not layout.drawn:
            users, others = layout.links.sample(draws, self._receivers, self._seed)
        else:
            users, others = layout.links.choose(draws, self._receivers)
        rows = draws if layout.repeats else draws - start

        def picked(values: ComplexArray, links: IntArray) -> ComplexArray:
            """`values[draw, links[draw]]`; either may have one draw for all."""
            return values[rows[:, None] % len(values) if len(values) > 1 else 0, links]

        gains = pool = self._stored(layout.users, start, stop)
        if layout.eavesdroppers and layout.eavesdroppers is not layout.users:
            pool = self._stored(layout.eavesdroppers, start, stop)
        stored = {name: self._stored(each, start, stop) for name, each in layout.knowledge.items()}
        known: dict[str, Any] = {
            name: picked(values, users if KNOWLEDGE[name][0] == "user" else others)
            for name, values in (averages | stored).items()
        }
        h = picked(gains, users)
        if len(h) < len(draws):  # the users of one stored draw, with eavesdroppers drawn anew
            h = np.repeat(h, len(draws), axis=0)
            if "user_estimates" in known:
                known["user_estimates"] = np.broadcast_to(known["user_estimates"], h.shape)
        g = (
            np.zeros((len(h), others.shape[1], h.shape[2]))
            if layout.drawn
            else picked(pool, others)
        )
        try:
            channels = Channels(h, g, **known, first_draw=start, check=check)
        except InputError as error:
            raise InputError(f"{layout.path}: {error}") from None
        if not layout.drawn:
            return channels
        drawn = drawn_from(known[COVARIANCES], draws, self._seed, Stream.FILE_FADING)
        kept = known if layout.with_covariances else {}
        return Channels(h, drawn, **kept, first_draw=start, check=False)

    def _average(self, pool: Gains, draws: int) -> ComplexArray:
        """The mean of `g g^H` over the draws, for each link of the pool."""
        if draws < 2:
            raise InputError(
                "needs two draws or more; from one it would give away the true channels",
                "channel.estimate_covariances",
            )
        total = np.zeros((pool.shape[1], *[self.sizes.antennas] * 2), complex)
        for span in self._pass(draws, "estimating covariances from"):
            links = self._stored(pool, *span).transpose(1, 2, 0)
            with np.errstate(all="ignore"):
                total += links @ links.conj().swapaxes(1, 2) / draws
        return total[None]
