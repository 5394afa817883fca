"""What a job is given, and what it gives back."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from fblsec.jobs.config import Config
from fblsec.support.config_text import format_override
from fblsec.support.errors import InputError
from fblsec.support.shell import shell_line
from fblsec.tracking.provenance import version_tags
from fblsec.tracking.tags import CAVEATS, COMMAND, KIND

if TYPE_CHECKING:
    from fblsec.tracking.sweeps import SweepPosition


@dataclass(frozen=True)
class Job:
    """`command` and `overrides` would run it again."""

    config: Config
    name: str
    folder: Path
    command: tuple[str, ...] = ("fblsec", "run")
    overrides: tuple[str, ...] = ()
    sweep: "SweepPosition | None" = None

    def tags(self, kind: str) -> dict[str, str]:
        tags = {KIND: kind, COMMAND: shell_line([*self.command, *self.overrides]), **version_tags()}
        with suppress(InputError):  # a job that cannot start has its cause instead
            if found := self.config.caveats():
                tags[CAVEATS] = "\n".join(found)
        return tags | (self.sweep.tags() if self.sweep else {})

    def rerun_command(self, values: dict[str, Any]) -> str:
        """The command for one trial of this search, as a plain run."""
        changed = {"algorithm.phase2": self.config.algorithm.phase2, **values}
        kept = [
            each
            for each in self.overrides
            if (key := each.partition("=")[0].lstrip("+~")) not in changed
            and key.split(".")[0] not in ("search", "label")
        ]
        return shell_line(
            [*self.command, *kept, *(format_override(*each) for each in changed.items())]
        )


@dataclass(frozen=True)
class Outcome:
    """`unlogged` means that the folder is finished, but the store could not take it."""

    name: str
    status: Literal["finished", "resumed", "unlogged", "failed"]
    folder: Path
    summary: dict[str, Any] = field(default_factory=dict)
    cause: str = ""
    params: dict[str, str] = field(default_factory=dict)
    refused: bool = False  # it failed on its input, before any work

    @property
    def in_store(self) -> bool:
        """Whether the store holds the job finished."""
        return self.status in ("finished", "resumed")
