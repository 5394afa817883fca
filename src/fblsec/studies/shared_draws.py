"""Draws that stay in memory, so that many settings can be solved on the same ones."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from fblsec.channels.clusters import Traits, find_clusters
from fblsec.evaluation.block import Block
from fblsec.evaluation.solution import Solution
from fblsec.model.scenario import Scenario
from fblsec.studies.simulation import Result, Simulation, collect_result
from fblsec.support.arrays import ComplexArray

# The precoders (draws, N, streams) of each block, by the position of its first draw.
BlockPrecoders = dict[int, ComplexArray]


class SharedDraws:
    """A simulation's draws and their `R_inf`, kept in memory for the trials of a search.

    If a trial has another operating point, the problems are built again from the same random
    numbers, so that `R_inf` is that of the new point.

    Args:
        simulation: the settings for which the draws are prepared at first.
        first: the number of the first draw. A later start gives draws that the search has not seen.
        draws: their number; by default that of the simulation.
    """

    def __init__(self, simulation: Simulation, first: int = 0, draws: int | None = None) -> None:
        self._first_draw = first
        self._draws = draws
        self._build_blocks(simulation)

    def _build_blocks(self, simulation: Simulation) -> None:
        """Replace the kept blocks by those of this simulation."""
        # Drop the old blocks first. That frees their memory, and a failure below leaves none.
        self._operating_point: tuple[Any, ...] | None = None
        self._blocks: dict[int, Block] = {}
        self._block_plan = simulation.plan_blocks(keep_draws=True, draws=self._draws)
        source = simulation.open_channels()
        offset = self._first_draw

        def build_block(start: int, stop: int) -> tuple[int, Block, list[Traits]]:
            """Return `start`, the block that begins there, and the traits of its draws."""
            channels = simulation.read_channels(source, offset + start, offset + stop)
            return start, simulation.build_block(channels), simulation.traits(channels)

        self._counts = simulation.counts._replace(draws=self._block_plan.draws)
        built = list(self._block_plan.map(build_block))
        self._blocks = {start: block for start, block, _ in built}
        self._clusters = find_clusters([part for _, _, traits in built for part in traits])
        self._system = simulation.system
        self._operating_point = operating_point(simulation)

    def _prepare_blocks(self, simulation: Simulation) -> None:
        """Bring the kept blocks to a simulation's operating point and caps."""
        if operating_point(simulation) != self._operating_point:
            self._build_blocks(simulation)
        elif simulation.system != self._system:
            # Only the caps have changed.
            self._blocks = {
                start: block.with_caps_of(simulation.system)
                for start, block in self._blocks.items()
            }
            self._system = simulation.system

    def run(self, simulation: Simulation, curves: bool = True) -> Result:
        """Solve the draws with a trial's settings. `curves` keeps the mean convergence curves."""
        self._prepare_blocks(simulation)
        start_time = time.perf_counter()
        margins = simulation.promise_margins()

        def solve_block(start: int, stop: int) -> Solution:
            """Solve the kept block that begins at `start`."""
            block = replace(self._blocks[start], margins=margins)
            return block.solve(simulation.algorithm, simulation.tradeoff, curves)

        solutions = self._block_plan.map(solve_block)
        return self._collect(solutions, simulation, start_time)

    def design(self, simulation: Simulation) -> BlockPrecoders:
        """Solve the draws with these settings, and return only the precoders."""
        self._prepare_blocks(simulation)

        def design_block(start: int, stop: int) -> tuple[int, ComplexArray]:
            """Return `start` and the precoders of the block that begins there."""
            block = self._blocks[start]
            return start, block.solve(simulation.algorithm, simulation.tradeoff, False).precoders

        return dict(self._block_plan.map(design_block))

    def score_at_caps(self, simulation: Simulation, precoders: BlockPrecoders) -> Result:
        """Score precoders at a simulation's caps. Only its caps may differ from their design's."""
        self._prepare_blocks(simulation)
        start_time = time.perf_counter()
        margins = simulation.promise_margins()

        def score_block(start: int, stop: int) -> Solution:
            """Score the kept block that begins at `start`."""
            block = replace(self._blocks[start], margins=margins)
            at_caps = block.design_problem
            return block.score(precoders[start], at_caps.error_probabilities, at_caps.leakages)

        solutions = self._block_plan.map(score_block)
        return self._collect(solutions, simulation, start_time)

    def _collect(
        self, solutions: Iterable[Solution], simulation: Simulation, start_time: float
    ) -> Result:
        """Return the result of the solutions of all kept blocks."""
        return collect_result(
            solutions, lambda: self._clusters, self._counts, simulation.user_metrics, start_time
        )


def operating_point(simulation: Simulation) -> tuple[Any, ...]:
    """Return the settings, except the caps, on which the blocks and their sizes depend."""
    system = simulation.system.model_dump(exclude={"error_caps", "leakage_caps"})
    other_conditions = replace(simulation.conditions, scenario=Scenario())
    algorithm_class = type(simulation.algorithm)
    return algorithm_class, system, other_conditions, simulation.channel, simulation.metrics
