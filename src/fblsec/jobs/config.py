"""The typed schema of the whole config, and what identifies a job."""

import hashlib
from typing import Any, Self

from pydantic import model_validator

from fblsec.channels.models import ChannelModel
from fblsec.evaluation.block_plan import uncertain_links
from fblsec.files.channels.settings import ChannelFile
from fblsec.reporting.settings import FigureSettings
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError
from fblsec.support.pinning import pinned_hash, require_unchanged, track_written_files
from fblsec.support.settings import flatten
from fblsec.support.writing import MAT_LIMIT
from fblsec.tracking.location import Location
from fblsec.tracking.provenance import code_version, digest
from fblsec.workflows.planning import Plan
from fblsec.workflows.run_options import RunOptions
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import spell
from fblsec.workflows.search_space import Space
from fblsec.workflows.simulation import Simulation


class Config(RunOptions, Simulation):
    """Everything that Hydra composes."""

    report: FigureSettings = FigureSettings()
    search: Search | None = None
    plan: Plan | None = None

    @model_validator(mode="after")
    def _one_kind_of_job(self) -> Self:
        if self.search and (self.plan or self.export):
            raise InputError(
                "cannot be given together with search", "plan" if self.plan else "export"
            )
        return self

    @model_validator(mode="after")
    def _draws_what_it_has(self) -> Self:
        self.report.check_names(self)
        return self

    @property
    def covariances(self) -> bool:
        """An export of modelled channels has them, so that it serves both CSI modes."""
        return super().covariances or bool(self.export and isinstance(self.channel, ChannelModel))

    @property
    def location(self) -> Location:
        return Location(self.store, self.databases.mlflow, self.databases.optuna, self.project)

    def ready(self) -> "Config":
        """Check all that can be checked before the work, and resolve what the config leaves open.

        The copy has a file's own sizes, the Phase II that a search or a plan needs, and a
        search's objectives in full.
        """
        sizes, goal = self.sizes, self.search or self.plan
        self.system.caps(sizes.users, sizes.eavesdroppers)
        counts = {key: getattr(self.counts, key) for key in ("antennas", "users", "eavesdroppers")}
        config = self.replace(
            system=self.system.replace(**counts),
            draws=sizes.draws,
            algorithm=goal.with_phase2(self.algorithm) if goal else self.algorithm,
        )
        if config.plan:
            config.plan.check(config)
        else:
            config.blocks(keep_draws=bool(config.search))
        config.pin_inputs()
        if config.search:
            objectives = spell(Space.of(config.search, config).objectives)
            config = config.replace(search=config.search.replace(objectives=objectives))
        if config.export == "mat":
            matrices = uncertain_links(sizes, config.conditions, config.covariances)
            rows = sizes.users + max(sizes.eavesdroppers, matrices * sizes.antennas)
            if 16 * sizes.draws * sizes.antennas * rows > MAT_LIMIT:
                raise InputError(
                    "a .mat file holds 2 GiB an array; allowed at this size: npz", "export"
                )
        if isinstance(config.channel, ChannelFile):
            config.open_channels()
            if config.needs.estimates:  # what it holds may clash with the settings
                config.caveats()
        return config

    def input_files(self) -> tuple[str, ...]:
        return tuple(path for part in self.parts.values() for path in part.input_files())

    def _other_files(self) -> list[str]:
        return [path for plugin in self.plugins for path in plugin.other_files()]

    def pin_inputs(self) -> None:
        """Note the files' versions; refuse one that is known to have changed already."""
        for path in self._other_files():  # it may be an output, which only a call shows
            track_written_files()
            pinned_hash(path)
        require_unchanged(self.input_files())

    def require_same_inputs(self) -> None:
        """For the end of any work, before its results are kept."""
        require_unchanged([*self.input_files(), *self._other_files()])

    def params(self) -> dict[str, str]:
        """The resolved config under dotted keys, with the hashes of the files that it names."""
        tree = self.model_dump(exclude={"report"})
        for key, part in self.parts.items():
            if hashes := [pinned_hash(path) for path in part.input_files()]:
                joined = hashlib.sha256("".join(hashes).encode()).hexdigest()
                tree[f"{key}.sha256"] = joined if hashes[1:] else hashes[0]
        unused = [key for key in ("search", "plan") if tree[key] is None]
        return {
            key: format_value(value) for key, value in flatten(tree).items() if key not in unused
        }

    def problem(self) -> dict[str, str]:
        """The parameters that decide the numbers. A file counts by its content, not its path."""
        groups = {*Simulation.model_fields, "plan"} - {"threads", "chunk"}
        return {
            key: value
            for key, value in self.params().items()
            if key.split(".")[0] in groups and key not in ("channel.path", "algorithm.path")
        }

    def fingerprint(self) -> str:
        """Equal for jobs that give the same files: what `resume` goes by."""
        return digest([self.problem(), self.export, code_version()])

    def title(self, extra: dict[str, Any] | None = None) -> str:
        """A readable name for the run; `extra` holds other swept values."""
        system = self.system
        parts = {
            "antennas": f"N={system.antennas}",
            "users": f"K={system.users} M={system.eavesdroppers}",
            "power_dbm": f"{system.power_dbm:g}dBm",
            "blocklength": f"L={system.blocklength:g}",
        }
        if self.plan:
            del parts[self.plan.variable]
        for name in self.search.space if self.search else ():
            parts.pop(name.removeprefix("system.").replace("eavesdroppers", "users"), None)
        # A group is named only if it is a user's own file, whose name the rest does not tell.
        groups = {
            "algorithm": self.algorithm.name,
            "csi": self.csi.mode,
            "system": f"n{system.antennas}_k{system.users}_m{system.eavesdroppers}",
        }
        unusual = [f"threat={self.threat.name}"] * (self.threat.name != "paper")
        unusual += [f"objective={self.objective.name}"] * (self.objective.name != "sum")
        others = [
            f"{key.rpartition('.')[2]}={value}"
            for key, value in (extra or {}).items()
            if key.removeprefix("system.") not in (*parts, "eavesdroppers")
            and groups.get(key) != value
        ]
        rest = [*unusual, *(each for each in others if each not in unusual)]
        return " ".join([self.algorithm.name, self.csi.mode, *parts.values(), *rest])
