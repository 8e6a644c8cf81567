"""A user's rule with a real-valued memory, which sees the samples themselves."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..numerics.arrays import Bools, Floats
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.logic import Recursion
from .base import Detector
from .limits import ThresholdRule
from .wording import amount, with_settings


@dataclass(frozen=True)
class SampleRule(ThresholdRule):
    """Base of rules that see each sample's value and keep any memory of it.

    A subclass is a frozen dataclass that defines `start` and `step`, for many paths at once. Its
    probabilities are sampled. Raising the threshold should make an alarm rarer.

    Parameters
    ----------
    threshold : float or sequence of float
        Positive. It is the setting that tuning varies, and `step` gives it its meaning.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import ltifdi as fdi
    >>> @dataclass(frozen=True)
    ... class Energy(fdi.SampleRule):
    ...     def start(self, paths):
    ...         return np.zeros(paths)
    ...     def step(self, memory, samples):
    ...         energy = 0.9 * memory + np.sum(samples**2, axis=1)
    ...         return energy, energy > self.threshold
    >>> Energy(30.0).at_level(40.0)
    Energy(threshold=40.0)
    """

    @abstractmethod
    def start(self, paths: int) -> NDArray[Any]:
        """Return the memory before the first sample: an array with one row a path."""

    @abstractmethod
    def step(self, memory: NDArray[Any], samples: Floats) -> tuple[NDArray[Any], Bools]:
        """Return the memory after one more sample, and a bool a path that tells if it alarms.

        `samples` has the shape ``(paths, outputs)``.
        """

    def _bind(self, process: GaussianProcess, dt: float | None) -> Detector:
        checked = _Checked(self, process.outputs)
        return Detector.direct(process, Recursion(checked.start, checked.step))

    def _describe(self, dt: float | None, unit: str) -> str:
        if isinstance(self.threshold, float | tuple):  # Only `step` knows its unit.
            return f"{with_settings(self)} with threshold {amount(self.threshold, '')}"
        return super()._describe(dt, unit)


class _Checked:
    """A user's two functions, checked at every call. Engines see a matrix as the memory."""

    def __init__(self, rule: SampleRule, outputs: int) -> None:
        self.rule, self.name = rule, type(rule).__name__
        # With more paths than outputs, a mix-up of the two axes shows in this trial.
        memory = self._started(outputs + 2)
        self.row = memory.shape[1:]
        later, _ = self._stepped(memory, np.zeros((len(memory), outputs)))
        # A memory that starts as integers must not round what is later stored in it.
        self.dtype = np.result_type(memory, later)

    def start(self, paths: int) -> NDArray[Any]:
        return self._started(paths).reshape(paths, int(np.prod(self.row))).astype(self.dtype)

    def step(self, memory: NDArray[Any], samples: Floats) -> tuple[NDArray[Any], Bools]:
        if not len(memory):
            return memory, np.zeros(0, dtype=bool)
        # Copies, since `step` may work in place.
        later, alarmed = self._stepped(
            memory.reshape(len(memory), *self.row).copy(), np.array(samples, dtype=float)
        )
        return later.reshape(memory.shape), alarmed

    def _started(self, paths: int) -> NDArray[Any]:
        memory = np.array(self.rule.start(paths))
        if memory.shape[:1] != (paths,) or memory.dtype.kind not in "biufc":
            raise ValueError(
                f"{self.name}.start({paths}) must return an array of numbers with one row a path, "
                f"but returned {memory.dtype} of shape {memory.shape}."
            )
        return memory

    def _stepped(self, memory: NDArray[Any], samples: Floats) -> tuple[NDArray[Any], Bools]:
        returned: Any = self.rule.step(memory, samples)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError(
                f"{self.name}.step must return the pair (memory, alarmed), "
                f"not {type(returned).__name__}."
            )
        later, alarmed = map(np.asarray, returned)
        hint = f"Note that samples has the shape (paths, outputs), here {samples.shape}."
        if later.shape != memory.shape or later.dtype.kind not in "biufc":
            raise ValueError(
                f"{self.name}.step must return a memory of numbers in the shape it was given, "
                f"{memory.shape}, but returned {later.dtype} of shape {later.shape}. {hint}"
            )
        if alarmed.shape != (len(memory),) or alarmed.dtype != bool:
            raise ValueError(
                f"{self.name}.step must return alarmed as one bool a path, of shape "
                f"{(len(memory),)}, but returned {alarmed.dtype} of shape {alarmed.shape}. {hint}"
            )
        return later, alarmed
