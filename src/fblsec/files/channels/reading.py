"""What the settings of `channel=file` mean for its files, from their headers. It never guesses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from fblsec.channels.batch import KNOWLEDGE
from fblsec.files.arranged_arrays import Gains, arrange, arrange_together
from fblsec.files.array_selection import FileSet, Name, Selection, first_of
from fblsec.files.axes import STANDARD, Axis, spelled
from fblsec.files.channels.array_names import COVARIANCES, companions, key_of, role_of
from fblsec.files.channels.candidates import candidates
from fblsec.files.channels.layout import Layout, Split
from fblsec.files.lazy_array import listing
from fblsec.support.errors import InputError

if TYPE_CHECKING:
    from fblsec.files.channels.settings import ChannelFile


@dataclass(frozen=True)
class Reading:
    """One choice of settings for a set of files."""

    settings: "ChannelFile"
    files: FileSet

    def layout(self, covariances: bool, estimates: bool = False) -> Layout:
        settings, path = self.settings, self.files.path
        users, *others = self.arranged()
        eavesdroppers = others[0] if others else None
        if eavesdroppers and users.shape[::2] != eavesdroppers.shape[::2]:
            raise InputError(
                f"{path}: read as {spelled(self.axes)}, the users have (draws, antennas) = "
                f"{users.shape[::2]} but the eavesdroppers {eavesdroppers.shape[::2]}; "
                f"{listing(self.files.arrays)}; check channel.axes"
            )
        pooled, drawn = "variable" in self.chosen, self._keyword == "drawn"
        pool = users if pooled else eavesdroppers
        matrices = self._covariances(users, None) if drawn else None
        links = self._links(users, pool or matrices, pooled)
        if covariances and pool and not settings.estimate_covariances:
            matrices = self._covariances(users, pool)
        if not links.eavesdroppers and not drawn:
            self._refuse_lone_covariances(users, pool, links)
        known = {COVARIANCES: matrices} if matrices else {}
        if estimates:
            known |= self._knowledge(users, pool)
        wanted = [COVARIANCES] * (covariances or estimates) + ["user_covariances"] * estimates
        layout = Layout(
            path=path,
            users=users,
            eavesdroppers=pool,
            knowledge=known,
            averaged=[n for n in wanted if settings.estimate_covariances and n not in known],
            with_covariances=covariances or estimates,
            links=links,
            antennas=self._within(settings.antennas, users.shape[2], "antennas"),
            conjugate=settings.conjugate,
            amplitude=10 ** (settings.gain_offset_db / 20),
            draws=settings.draws or users.shape[0],
        )
        if layout.repeats and not layout.endless:
            allowed = f"up to the {users.shape[0]:,} in {path}"
            if pooled and users.shape[0] == 1:
                allowed += ", or any number with channel.split.users and split.each_draw=true"
            raise InputError(f"got {settings.draws:,}; allowed: {allowed}", "channel.draws")
        return layout

    @cached_property
    def chosen(self) -> dict[str, Selection]:
        """The arrays of gains, by the key of the settings that names each."""
        names = self._names()
        return {key: self.files.select(name, f"channel.{key}") for key, name in names.items()}

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """Only labelled rows and the standard names imply the standard order."""
        given, firsts = self.settings.axes, [first_of(each) for each in self.chosen.values()]
        if all(found.array.labelled for found in firsts):
            pairs = zip(given or (), STANDARD, strict=False)
            agrees = all(axis == label or isinstance(axis, int) for axis, label in pairs)
            return given if given and len(given) >= len(STANDARD) and agrees else STANDARD
        if given is not None:
            return given
        if {found.name for found in firsts} <= {"users", "eavesdroppers"}:
            return STANDARD
        raise self._unsettled(
            "the order of the axes is not known", "channel.axes=[...], an entry for each axis"
        )

    @property
    def _keyword(self) -> str | None:
        """`none` or `drawn`, if that stands in place of the eavesdroppers' name."""
        word = self.settings.eavesdroppers
        return str(word) if word in ("none", "drawn") and word not in self.files.arrays else None

    def _names(self) -> dict[str, Name]:
        settings, arrays = self.settings, self.files.arrays
        if settings.variable:
            return {"variable": settings.variable}
        users = settings.users or "users"
        split = settings.eavesdropper_links or settings.split.users
        if not settings.users and "users" not in arrays:
            if len(arrays) != 1:
                raise self._unsettled(
                    "no array is called users",
                    "channel.users=NAME channel.eavesdroppers=NAME, or channel.variable=NAME if "
                    "one array holds all receivers",
                )
            users = next(iter(arrays))
            if not settings.eavesdroppers or (self._keyword == "none" and split):
                return {"variable": users}
        own = self.files.select(users, "channel.users")
        if self._keyword:
            return {"users": users}
        if settings.eavesdroppers or "eavesdroppers" in arrays:
            return {"users": users, "eavesdroppers": settings.eavesdroppers or "eavesdroppers"}
        if split:
            return {"variable": users}
        if self._may_have_eavesdroppers(own) and not self.has_covariances():
            lone = any(each.role == "covariances" for each in candidates(self.files, ()))
            other = "drawn, from their covariances" if lone else "none"
            remedy = f"channel.eavesdroppers=NAME, or channel.eavesdroppers={other}"
            raise self._unsettled("no array is called eavesdroppers", remedy)
        return {"users": users}

    @property
    def known_arrays(self) -> set[object]:
        """The names of arrays that are for estimated CSI, whether or not this run reads them."""
        others = set(KNOWLEDGE) - {COVARIANCES}
        return others | {self.settings.name_of(array) for array in others}

    def _may_have_eavesdroppers(self, users: Selection) -> bool:
        """Whether another array or a file beside this one could hold them."""
        used = {name for found in users for _, name in found.sources}
        lengths = set(first_of(users).shape) - {1}
        return any(
            not array.real or lengths & set(array.shape) or role_of(name) == "eavesdroppers"
            for name, array in self.files.arrays.items()
            if name not in (*used, *self.known_arrays) and not array.unusable
        ) or any(
            role_of(label) == "eavesdroppers" for label in companions(self.files.path).values()
        )

    def arranged(self, *more: Selection, key: str = "channel.axes") -> list[Gains]:
        filled = [s for k, s in self.chosen.items() if k != "eavesdroppers" or all(s.shape)]
        return arrange_together([*filled, *more], self.axes, key)

    def _links(self, users: Gains, pool: Gains | None, pooled: bool) -> Split:
        settings, split, receivers = self.settings, self.settings.split, users.shape[1]
        if split.users:
            others = receivers - split.users if split.eavesdroppers is None else split.eavesdroppers
            if not pooled or others < 0 or split.users + others > receivers:
                allowed = f"up to {receivers} links in all, from one array (channel.variable)"
                raise InputError(f"cannot be drawn; allowed: {allowed}", "channel.split")
            everyone = range(split.users + others)
            roles = everyone[: split.users], everyone[split.users :]
            return Split(*roles, split.seed, split.each_draw, split.skip_blocked)
        if pooled and None in (settings.user_links, settings.eavesdropper_links):
            raise self._unsettled(
                f"which of the {receivers} receivers are users and eavesdroppers is not known",
                "channel.user_links=[...] channel.eavesdropper_links=[...], or "
                "channel.split.users=COUNT for a random split",
            )
        chosen = self._within(settings.user_links, receivers, "user_links")
        both = set(chosen) & set(settings.eavesdropper_links or ()) if pooled else None
        if both:
            problem = f"link {min(both)} is in channel.user_links too; allowed: other links"
            raise InputError(problem, "channel.eavesdropper_links")
        count = pool.shape[1] if pool else 0
        return Split(chosen, self._within(settings.eavesdropper_links, count, "eavesdropper_links"))

    def has_covariances(self) -> bool:
        name = self.settings.covariances
        given = self.files.select(name, "channel.covariances") if name else None
        matrices = given or self.files.arrays.get(COVARIANCES)
        return matrices is not None and all(matrices.shape)

    def _refuse_lone_covariances(self, users: Gains, pool: Gains | None, links: Split) -> None:
        """Eavesdroppers whose true channels are there may be left out; these may not."""
        true = self.files.arrays.get("eavesdroppers")
        for_all = pool is users and (self.settings.covariances or len(links.users) < users.shape[1])
        apart = pool not in (None, users) or (true and all(true.shape))
        if self.has_covariances() and not for_all and not apart:
            raise self._unsettled(
                "there are covariances of eavesdroppers, but not their true channels, on which "
                "rates are scored",
                "channel.eavesdroppers=drawn to draw the channels from the covariances, or "
                "channel.eavesdroppers=NAME",
            )

    def _covariances(self, users: Gains, pool: Gains | None) -> Gains:
        key = "channel.covariances"
        if not self.settings.covariances and COVARIANCES not in self.files.arrays:
            if not pool:
                raise self._unsettled("there are no covariances to draw from", f"{key}=NAME")
            remedy = f"{key}=NAME, or channel.estimate_covariances=true"
            raise self._unsettled("partial CSI needs the eavesdroppers' covariances", remedy)
        return self._matrices(self.settings.covariances or COVARIANCES, key, users, pool)

    def _knowledge(self, users: Gains, pool: Gains | None) -> dict[str, Gains]:
        """What the file holds for estimated CSI. Each array is laid out as its links are."""
        found = {}
        for array, (role, square) in KNOWLEDGE.items():
            links, key = users if role == "user" else pool, f"channel.{key_of(array)}"
            averaged = self.settings.estimate_covariances and array == f"{role}_covariances"
            standard = array if array in self.files.arrays and not averaged else None
            name = self.settings.name_of(array) or standard
            if links and name and name != "none":
                found[array] = (
                    self._matrices(name, key, users, links)
                    if square
                    else self._estimates(name, key, links)
                )
        if pool is users and COVARIANCES in found and not self.settings.user_covariances:
            found.setdefault("user_covariances", found[COVARIANCES])  # they are all receivers'
        return found

    def _estimates(self, name: Name, key: str, links: Gains) -> Gains:
        chosen = self.files.select(name, key)
        found = self.arranged(chosen, key=key)[-1]
        if found.shape != links.shape:
            first = first_of(chosen)
            raise InputError(
                f"{first.name} {first.shape} in {first.path} has (draws, links, antennas) = "
                f"{found.shape}; allowed: {links.shape}, as the true channels have",
                key,
            )
        return found

    def _matrices(self, name: Name, key: str, users: Gains, pool: Gains | None) -> Gains:
        """They follow the channels' axes, with the antenna axis twice."""
        chosen = self.files.select(name, key)
        first, doubled = first_of(chosen), list[Axis]()
        for axis in self.axes:
            if axis == "antenna":
                doubled += [] if axis in doubled else [axis, axis]
            elif axis in STANDARD or (axis == "part" and first.array.real):
                doubled.append(axis)
        many = pool.shape[1] == 1 if pool else False
        if not pool and len(first.shape) == len(doubled) - 1:  # shared by all draws
            doubled = [axis for axis in doubled if axis != "draw"] if "link" in doubled else doubled
        found = arrange(chosen, tuple(doubled), key, many=many, square=True)
        draws, links, antennas = users.shape[0], (pool or found).shape[1], users.shape[2]
        if found.shape not in [(count, links, antennas, antennas) for count in (1, draws)]:
            raise InputError(
                f"{first.name} {first.shape} in {first.path}, read as "
                f"{spelled(next(iter(found)).axes)}, does not fit {draws} draws of {links} links "
                f"and {antennas} antennas"
            )
        return found

    def _within(self, indices: tuple[int, ...] | None, count: int, key: str) -> Sequence[int]:
        if indices is None:
            return range(count)
        if max(indices, default=-1) >= count or len(set(indices)) < len(indices):
            allowed = f"different indices from 0, under the {count} in {self.files.path}"
            raise InputError(f"got {list(indices)}; allowed: {allowed}", f"channel.{key}")
        return indices

    def _unsettled(self, doubt: str, remedy: str) -> InputError:
        held = listing(self.files.arrays)
        return InputError(f"{self.files.path}: {doubt}; {held}; give {remedy}")
