"""Makes fblsec's sweeper known to Hydra, which takes plugins from this namespace alone.

Every Hydra program in the environment imports this module, so it loads nothing of fblsec itself.
"""

from typing import Any

from hydra.plugins.sweeper import Sweeper


class FblsecSweeper(Sweeper):
    """A grid over `params` and the command line, run once for each line of `variants`."""

    def __init__(self, params: dict[str, Any] | None, variants: list[str] | None) -> None:
        self._params, self._variants = dict(params or {}), list(variants or [])

    def setup(self, *, hydra_context: Any, task_function: Any, config: Any) -> None:
        self._context, self._master = hydra_context, config

    def sweep(self, arguments: list[str]) -> None:
        from fblsec.cli.hydra_app.sweeper import sweep

        sweep(self._context, self._master, self._params, self._variants, arguments)
