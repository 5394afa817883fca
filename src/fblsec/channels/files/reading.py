"""Deciding from the settings which arrays hold the channels, and what their axes mean.

Nothing is guessed. If the settings leave a doubt, the error says which setting would remove it.
"""

from dataclasses import dataclass
from functools import cached_property

from fblsec.channels.batch import CSI_ARRAYS
from fblsec.channels.files.arranged_arrays import Arranged, arrange_together
from fblsec.channels.files.array_selection import FileSet, Name, Selection
from fblsec.channels.files.axes import STANDARD_AXES, Axes
from fblsec.channels.files.fields import COVARIANCES, ChannelFileFields
from fblsec.channels.files.lazy_array import describe_arrays
from fblsec.support.errors import InputError


@dataclass(frozen=True)
class Reading:
    """One interpretation of a set of files, as given by the settings of `channel=file`."""

    settings: ChannelFileFields
    files: FileSet

    @cached_property
    def selections(self) -> dict[str, Selection]:
        """The arrays of channel gains, by the field that names each.

        The keys are "variable" alone, "users" alone, or "users" and then "eavesdroppers".
        """
        names = self._resolve_names()
        return {field: self.files.select(name, f"channel.{field}") for field, name in names.items()}

    @property
    def has_one_array_for_all(self) -> bool:
        """Whether the users and the eavesdroppers are links of the same array."""
        return "variable" in self.selections

    @cached_property
    def axes(self) -> Axes:
        """The meaning of the axes of the gains.

        The standard order is assumed only for the standard names, and for a table whose rows are
        labelled. Such labels take precedence over a setting that contradicts them.
        """
        given = self.settings.axes
        first_arrays = [selection.first for selection in self.selections.values()]
        if all(named.array.labelled for named in first_arrays):
            return given if given and _agrees_with_labels(given) else STANDARD_AXES
        if given is not None:
            return given
        if all(named.name in ("users", "eavesdroppers") for named in first_arrays):
            return STANDARD_AXES
        raise self.missing_setting_error(
            "the order of the axes is not known", "channel.axes=[...], with an entry for each axis"
        )

    @property
    def eavesdropper_keyword(self) -> str | None:
        """The word "none" or "drawn" if it was given in place of an array's name, or else None."""
        value = self.settings.eavesdroppers
        if value in ("none", "drawn") and value not in self.files.arrays:
            return str(value)
        return None

    @property
    def estimated_csi_names(self) -> set[object]:
        """The standard and given names of the arrays for estimated CSI, even if they are unused."""
        standard_names = set(CSI_ARRAYS) - {COVARIANCES}
        return standard_names | {self.settings.name_of(array) for array in standard_names}

    def arrange_gains(self, *extra: Selection, key: str = "channel.axes") -> list[Arranged]:
        """Return the arrays of `selections` and then `extra`, each as (draws, links, antennas).

        An empty array of eavesdroppers is left out. Errors name the config key `key`.
        """
        selections = [
            selection
            for field, selection in self.selections.items()
            if field != "eavesdroppers" or all(selection.shape)
        ]
        return arrange_together([*selections, *extra], self.axes, key)

    def has_covariances(self) -> bool:
        """Return whether the eavesdroppers' covariances exist, under a given or standard name."""
        if self.settings.covariances:
            return all(self.files.select(self.settings.covariances, "channel.covariances").shape)
        return self.has_nonempty_array(COVARIANCES)

    def has_nonempty_array(self, name: str) -> bool:
        """Return whether the first file has an array of this name with no axis of length 0."""
        return name in self.files.arrays and all(self.files.arrays[name].shape)

    def missing_setting_error(self, problem: str, remedy: str) -> InputError:
        """Return an error that states the problem, lists the arrays and says what to give."""
        arrays = describe_arrays(self.files.arrays)
        return InputError(f"{self.files.path}: {problem}; {arrays}; give {remedy}")

    def _resolve_names(self) -> dict[str, Name]:
        """Return the names of the arrays of gains by field, with defaults where they are safe."""
        settings = self.settings
        arrays = self.files.arrays
        if settings.variable:
            return {"variable": settings.variable}
        picks_eavesdroppers = bool(settings.eavesdropper_links or settings.split.users)

        users = settings.users or "users"
        if not settings.users and "users" not in arrays:
            if len(arrays) != 1:
                raise self.missing_setting_error(
                    "no array is called users",
                    "channel.users=NAME channel.eavesdroppers=NAME, or channel.variable=NAME if "
                    "one array holds all receivers",
                )
            (users,) = arrays
            no_other_array = self.eavesdropper_keyword == "none"
            if not settings.eavesdroppers or (no_other_array and picks_eavesdroppers):
                return {"variable": users}

        if self.eavesdropper_keyword:
            return {"users": users}
        if settings.eavesdroppers or "eavesdroppers" in arrays:
            return {"users": users, "eavesdroppers": settings.eavesdroppers or "eavesdroppers"}
        if picks_eavesdroppers:
            return {"variable": users}
        return {"users": users}


def _agrees_with_labels(axes: Axes) -> bool:
    """Return whether the axes are draw, link and antenna, apart from indices in their place."""
    if len(axes) < len(STANDARD_AXES):
        return False
    pairs = zip(axes, STANDARD_AXES, strict=False)
    return all(axis == label or isinstance(axis, int) for axis, label in pairs)
