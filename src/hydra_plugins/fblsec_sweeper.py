"""Register fblsec's sweeper with Hydra, which loads plugins only from `hydra_plugins`.

Every Hydra program in the environment imports this module, so it imports fblsec only when a sweep
starts.
"""

from typing import Any

from hydra.plugins.sweeper import Sweeper


class FblsecSweeper(Sweeper):
    """A sweeper that runs a grid of jobs once for each variant.

    Args:
        params: for each key, the values to sweep. The command line adds to this grid.
        variants: lines of overrides.
    """

    def __init__(self, params: dict[str, Any] | None, variants: list[str] | None) -> None:
        """Ignore both arguments. The sweep reads them from the config, with their ties intact."""

    def setup(self, *, hydra_context: Any, task_function: Any, config: Any) -> None:
        """Keep Hydra's context and config. The sweep uses a task function of its own."""
        self._context = hydra_context
        self._master = config

    def sweep(self, arguments: list[str]) -> None:
        """Run the sweep, with the overrides of the command line."""
        from fblsec.cli.hydra_app.sweeper import sweep

        sweep(self._context, self._master, arguments)
