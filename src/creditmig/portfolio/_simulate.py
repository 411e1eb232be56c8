"""Running blocks until there are enough, or until the charge is precise enough."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeAlias

from creditmig._errors import InputError, choose, number_between, warn, whole_number
from creditmig._seeds import Rng, seed_of
from creditmig._storage import PathLike
from creditmig.portfolio import _checkpoint
from creditmig.portfolio._base import BaseBook
from creditmig.portfolio._blocks import Block, block_size, summarise
from creditmig.portfolio._checkpoint import RunState
from creditmig.portfolio._layout import Layout, lay_out
from creditmig.portfolio._pilot import choose_plan
from creditmig.portfolio._plan import Plan
from creditmig.portfolio._result import Goal, SimulationResult, relative_error
from creditmig.portfolio._tail import Measures, Tail, measure
from creditmig.portfolio._workers import Workers, start_workers

Progress: TypeAlias = Callable[[int, int], None]
USUAL_ERROR, USUAL_CAP, MAX_SCENARIOS = 0.005, 20_000_000, 10_000_000_000
_TRUSTED_TAIL = 50  # effective scenarios beyond the quantile, below which no error is believed
_CHECKPOINT_SECONDS = 20.0


def simulate(
    book: BaseBook,
    scenarios: int | None = None,
    *,
    rel_error: float | None = None,
    max_scenarios: int = USUAL_CAP,
    confidence: float = 0.999,
    sampling: str = "auto",
    rng: Rng = None,
    workers: int = 1,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
    keep_losses: bool = False,
    progress: Progress | None = None,
) -> SimulationResult:
    """Simulate the year's loss of a `Book` or a `DefaultBook`.

    Give a number of `scenarios`, or a `rel_error` for the charge's standard error (0.005 if neither
    is given), which is pursued up to `max_scenarios`. `sampling` is "auto" or "plain". Blocks run
    on `workers` threads (-1 for all cores), or on the Dask `scheduler`, an address or a client; the
    result is the same. A `checkpoint` file is written as the run goes, and resumed if it exists.
    `progress` is called with the scenarios done and planned.
    """
    if not isinstance(book, BaseBook):
        raise InputError(f"book is a {type(book).__name__}, but must be a Book: see read_book.")
    if scenarios is not None and rel_error is not None:
        raise InputError(
            "Give scenarios or rel_error, not both. max_scenarios caps a rel_error run."
        )
    if scenarios is not None:
        most = whole_number("scenarios", scenarios, 1, MAX_SCENARIOS)
    else:
        rel_error = number_between(
            "rel_error", USUAL_ERROR if rel_error is None else rel_error, 0, 1
        )
        most = whole_number("max_scenarios", max_scenarios, 1, MAX_SCENARIOS)
    goal = Goal(
        number_between("confidence", confidence, 0, 1),
        most,
        rel_error,
        choose("sampling", sampling, ["auto", "plain"]),
        bool(keep_losses),
    )
    seed = seed_of(rng)
    run = Run(book, goal, progress)
    state = run.resume(checkpoint, None if rng is None else seed)
    return run.finish(state or seed, workers, scheduler)


class Run:
    def __init__(
        self, book: BaseBook, goal: Goal, progress: Progress | None, plan: Plan | None = None
    ) -> None:
        started = time.perf_counter()
        self.layout: Layout = lay_out(book, plan.targets if plan else ())
        self.goal, self.progress, self.plan = goal, progress, plan
        self.kept_level = None if goal.keep_losses else goal.confidence
        self.checkpoint: PathLike | None = None
        self.seconds = time.perf_counter() - started

    def resume(self, checkpoint: PathLike | None, seed: int | None) -> RunState | None:
        if checkpoint is None:
            return None
        self.checkpoint, self.inputs = checkpoint, {"book": self.layout.digest(), **vars(self.goal)}
        return _checkpoint.resume(checkpoint, self.inputs, seed)

    def finish(self, start: RunState | int, workers: int, scheduler: Any) -> SimulationResult:
        """Go on from a stored state, or start from a seed."""
        with start_workers(self.layout, workers, scheduler) as pool:
            self.started = self.saved = time.perf_counter()
            self.state = start if isinstance(start, RunState) else self._begin(start, pool)
            self.seconds += self.state.seconds
            self._save()
            try:
                while True:
                    self._run_to_goal(pool)
                    measures = measure(self.state.parts[0], self.goal.confidence)
                    if self.state.done >= self.goal.scenarios or self._is_precise(measures):
                        return self._result(measures)
                    self.state = replace(self.state, goal=self._next_goal(measures))
            finally:
                self._save()

    def _begin(self, seed: int, pool: Workers) -> RunState:
        goal, (plan, spent, gain) = self.goal, (self.plan or Plan(), 0, 1.0)
        if self.plan is None and goal.sampling == "auto":
            budget = goal.scenarios if goal.rel_error is None or goal.scenarios < 200_000 else None
            plan, spent, gain = choose_plan(self.layout, pool, seed, goal.confidence, budget)
        first = max(2 * _TRUSTED_TAIL / (1 - goal.confidence) / gain, 2 * spent, 4096)
        return RunState(
            seed, plan, spent, gain, self._rounded(first if goal.rel_error else math.inf)
        )

    def _run_to_goal(self, pool: Workers) -> None:
        state, size = self.state, block_size(self.layout.model)
        sampler = state.plan.bind(self.layout)
        blocks = (
            Block(sampler, state.seed, first, min(size, state.goal - first), self.kept_level)
            for first in range(state.done, state.goal, size)
        )
        with closing(pool.map(summarise, blocks)) as tails:
            for tail in tails:
                parts = (*self.state.parts, tail)
                waiting = sum(len(part.losses) for part in parts[1:])
                is_last = self.state.done + tail.count == state.goal
                if is_last or waiting > max(len(parts[0].losses), 200_000) or len(parts) > 500:
                    parts = (Tail.merge(parts, self.kept_level),)
                self.state = replace(self.state, parts=parts)
                if self.progress:
                    self.progress(self.state.done, state.goal)
                if time.perf_counter() - self.saved > _CHECKPOINT_SECONDS:
                    self._save()

    def _is_precise(self, measures: Measures) -> bool:
        error = relative_error(measures.var, measures.var_stderr)
        trusted = measures.effective_tail >= _TRUSTED_TAIL
        return self.goal.rel_error is not None and error <= self.goal.rel_error and trusted

    def _next_goal(self, measures: Measures) -> int:
        """Aim at the target, but not so far that a poor estimate of the error wastes much."""
        error = relative_error(measures.var, measures.var_stderr)
        growth = max(
            (error / (self.goal.rel_error or 1)) ** 2, _TRUSTED_TAIL / measures.effective_tail
        )
        return self._rounded(self.state.done * min(max(1.03 * growth, 1.1), 4))

    def _rounded(self, scenarios: float) -> int:
        return min(512 * math.ceil(min(scenarios, MAX_SCENARIOS) / 512), self.goal.scenarios)

    def _elapsed(self) -> float:
        return self.seconds + time.perf_counter() - self.started

    def _save(self) -> None:
        if self.checkpoint is not None:
            _checkpoint.save(
                self.checkpoint, self.inputs, replace(self.state, seconds=self._elapsed())
            )
        self.saved = time.perf_counter()

    def _result(self, measures: Measures) -> SimulationResult:
        state, goal, (tail,) = self.state, self.goal, self.state.parts
        if measures.var < tail.cutoff:
            raise RuntimeError("Too few losses were kept. Simulate with keep_losses=True.")
        notes = []
        converged = None if goal.rel_error is None else self._is_precise(measures)
        if converged is False:
            notes.append(
                f"The cap of {goal.scenarios:,} scenarios came before a trusted relative error of "
                f"{goal.rel_error:g}; it is "
                f"{relative_error(measures.var, measures.var_stderr):.2g}. "
                "Raise max_scenarios."
            )
            warn(notes[-1])
        if measures.effective_tail < 10:
            notes.append(
                "Fewer than ten scenarios lie beyond the charge, so it and its error are rough. "
                "Run more."
            )
        mean = tail.total / tail.count
        return SimulationResult(
            **{name: value for name, value in vars(measures).items() if name != "effective_tail"},
            expected_loss=self.layout.book.expected_loss,
            mean_loss=mean,
            mean_loss_stderr=math.sqrt(max(tail.squares / tail.count - mean**2, 0) / tail.count),
            confidence=goal.confidence,
            scenarios=tail.count,
            pilot_scenarios=state.pilot_scenarios,
            sampling="plain" if len(state.plan.components) == 1 else "importance",
            seed=state.seed,
            seconds=self._elapsed(),
            converged=converged,
            notes=tuple(notes),
            _goal=goal,
            _layout=self.layout,
            _plan=state.plan,
            _tail=tail,
        )
