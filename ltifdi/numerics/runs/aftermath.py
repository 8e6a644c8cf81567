"""Following finished episodes until the other copy of the automaton alarms too, or cannot."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..arrays import Floats, Ints
from .pairs import Pairs
from .particles import Outcome, Starts
from .paths import BLOCK, BLOCK_WORK, Simulator
from .weights import systematic

_LEAST_KEPT = 0.03
_TRIAL_PATHS = 2048


@dataclass(frozen=True)
class Aftermath:
    """An episode counts from its own alarm until that of the other copy.

    `ratio` paths are followed for each particle. They run in stages of doubling length, and only
    a share `kept` enters each: late alarms are few, so fewer paths measure them well enough.
    """

    simulator: Simulator
    pairs: Pairs
    length: int
    repeated: bool
    log_scale: float
    ratio: float = 1.0
    kept: tuple[float, ...] = ()
    work: float = 0.0

    @property
    def overhead(self) -> float:
        return self._rounds * BLOCK_WORK * self.length / BLOCK

    @property
    def _rounds(self) -> int:
        """The paths are followed in this many parts, to limit the memory."""
        return int(self.ratio / 4) + 1

    def curve(
        self, outcome: Outcome, starts: Starts, size: int, rng: np.random.Generator
    ) -> tuple[Floats, int]:
        """Return the scaled alarm probability at each sample, and how many paths were seen out."""
        if not outcome.finished:
            return np.zeros(self.length + 1), 0
        changes, survivors = np.zeros(self.length + 2), 0
        for _ in range(self._rounds):
            paths = size * self.ratio / self._rounds
            begins, weights, ends, boosts = self._follow(outcome, starts, paths, rng)
            times = np.append(begins, (begins + ends)[ends > 0]).clip(max=self.length + 1)
            signed = np.append(weights, -(weights * boosts)[ends > 0])
            changes += np.bincount(times, signed, len(changes))
            survivors += int(np.count_nonzero(boosts[(ends == 0) | (begins + ends > self.length)]))
        curve = np.cumsum(changes[:-1]) / self._rounds
        return np.cumsum(curve) if self.repeated else curve, survivors

    def tuned(
        self, trial: Outcome, starts: Starts, particle_work: float, rng: np.random.Generator
    ) -> "Aftermath":
        """Choose the numbers of paths from how soon those of a trial end."""
        paths = int(np.clip(2e7 / self.length, 128, _TRIAL_PATHS))
        counted, _, ends, _ = self._follow(trial, starts, paths, rng)
        ends[counted + ends > self.length] = 0
        survivors = np.count_nonzero(ends == 0) + 1
        begins = np.array(self._stages()[:-1])
        spans = np.diff(self._stages())
        later = np.array([np.count_nonzero(ends > begin) for begin in begins])
        cost = self.simulator.blocks.cost
        fixed = particle_work / 2 + cost * BLOCK
        # Neyman's allocation, with one alarm more than was seen in case the trial missed some.
        kept = np.sqrt((later + 1) * fixed * len(ends) / (cost * spans)) / survivors
        kept = np.minimum.accumulate(np.clip(kept * 2, _LEAST_KEPT, 1.0))
        kept[0] = 1.0
        path_work = cost * np.sum(kept * spans * (later + survivors)) / len(ends)
        variance = max(len(ends) / survivors - 1, 0.0) + 0.5
        ratio = float(np.clip(np.sqrt(variance * particle_work / path_work / 0.5), 0.1, 40.0))
        return replace(self, ratio=ratio, kept=tuple(kept), work=ratio * path_work)

    def _stages(self) -> list[int]:
        stages = [0, BLOCK]
        while stages[-1] < self.length - self.pairs.shortest:
            stages.append(
                min(2 * stages[-1], -(-(self.length - self.pairs.shortest) // BLOCK) * BLOCK)
            )
        return stages

    def _follow(
        self, outcome: Outcome, starts: Starts, paths: float, rng: np.random.Generator
    ) -> tuple[Ints, Floats, Ints, Floats]:
        """Return each path's first counted sample, weight, duration and boost.

        A duration of 0 means no end. The boost makes up for dropped paths, whose own is 0.
        """
        parts = []
        for sample, cloud, log_worth in outcome.finished:
            expected = paths * np.exp(cloud.log_weight + log_worth - outcome.log_total)
            chosen = systematic(expected, rng)
            cloud = cloud.take(chosen)
            states = starts.forecasts[sample].hidden_states(cloud.z, cloud.start, rng)
            skipped = 0 if self.repeated else self.length - starts.left[cloud.start]
            weights = np.exp(cloud.log_weight - self.log_scale) / expected[chosen]
            memory = self.pairs.survivor_memory(cloud.pair, cloud.history, sample)
            begins = skipped + np.full(len(chosen), sample)
            parts.append((states, memory, cloud.pair, begins, weights))
        states, memory, pair, begins, weights = (
            np.concatenate(x, axis=-1) for x in zip(*parts, strict=True)
        )
        ends, boosts = np.zeros(len(pair), dtype=int), np.ones(len(pair))
        running, share = np.arange(len(pair)), 1.0
        stages = self._stages()
        for stage, (begin, end) in enumerate(pairwise(stages)):
            if self.kept and self.kept[stage] < share:
                chosen = systematic(np.full(len(running), self.kept[stage] / share), rng)
                share, boosts[running] = self.kept[stage], 0.0
                running, states, memory = running[chosen], states[:, chosen], memory[..., chosen]
                boosts[running] = 1 / share
            times, states, memory = self.simulator.resume(states, memory, end - begin, rng)
            ends[running] = np.where(times, begin + times, 0)
            running = running[times == 0]
        return begins, weights * self.pairs.sign[pair], ends, boosts
