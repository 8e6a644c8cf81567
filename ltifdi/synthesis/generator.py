"""Residual generators that are exactly blind to commands, disturbances and chosen faults."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .._checks import warn_inaccurate
from .._display import Rows, Tabular
from ..numerics.arrays import Floats
from ..numerics.gaussian.process import GaussianProcess
from ..numerics.gaussian.realisation import state_covariance
from ..numerics.linear import Linear
from ..residuals.model import Residual
from ..residuals.validation import Signal
from .decoupling import decoupled
from .least_order import checked_poles, least_order
from .loop import Filter, GeneratedResidual
from .plant import Labels, Model, Plant, checked_plant, named
from .riccati import MARGIN, innovations
from .signatures import Directions, boundary_points, warn_if_unclear
from .subspaces import MAX_LEAK, TOLERANCE, Balanced, from_inputs, gain_at, input_sizes, worst_pole
from .visibility import deadline_samples, visibilities

if TYPE_CHECKING:
    import pandas as pd

_BEYOND_PRECISION = (
    "This design is beyond double precision: {}. Reduce the plant, or ignore fewer inputs. "
    "A generator with poles is more delicate than the default one."
)


@dataclass(frozen=True, repr=False, eq=False)
class ResidualGenerator(Tabular):
    """The result of `design_residual`.

    Attributes
    ----------
    plant : Plant
        The design plant.
    sees, ignores : tuple of str
        The faults that show in the residual, and those that do not.
    leak : float
        How well decoupling holds: the largest share of a command, an unknown input or an ignored
        fault that the filter fails to cancel, at test points that span the plant's modes.
    rank_gap : float
        The smallest singular value that was kept, over the largest that was taken for zero.
        Below 100 the plant's structure is in doubt, and an `AccuracyWarning` says so.
    """

    plant: Plant
    sees: Labels
    ignores: Labels
    leak: float
    rank_gap: float
    _filter: Filter = field(kw_only=True)
    _internal: Model = field(kw_only=True)
    _white: bool = field(kw_only=True)

    @property
    def filter(self) -> ct.StateSpace:
        """The system to implement, from the outputs and then the known inputs to the residual."""
        return self._filter.state_space()

    @cached_property
    def residual(self) -> Residual:
        """The `Residual` on the design plant. Inputs that it is blind to have zero columns."""
        residual = GeneratedResidual(**self._internal.residual_arguments(self.plant.dt))
        if self._white:
            residual._process = _as_white(residual._process)
        return residual

    def on(self, plant: Any, *, controller: Any = None) -> Residual:
        """Return the residual of the same filter on another plant.

        Parameters
        ----------
        plant : Plant, StateSpace or TransferFunction
            With the design's signals, and perhaps more noises, disturbances or faults. A bare
            system takes the design's roles and noise.
        controller : StateSpace, TransferFunction or array, optional
            Closes the loop ``u = command - controller(y)``, as ``control.feedback`` does, from the
            measured outputs to the known inputs. With their labels, it may use only some.

        Returns
        -------
        Residual
            Its known inputs are the commands and the unknown inputs, which may now leak.
        """
        plant = plant if isinstance(plant, Plant) else self.plant._like(plant)
        if missing := [label for label in self.plant._inputs if label not in plant._inputs]:
            raise ValueError(
                f"The plants' signals differ: this one lacks the design's inputs {missing}."
            )
        return self._filter.on(plant._model, plant.dt, controller)

    def visibility(
        self, deadline_steps: int | None = None, *, deadline: float | None = None
    ) -> "pd.Series":
        """Return the visibility of a unit step on each fault, within so many samples or seconds.

        It is the norm of the fault's mean response in the white, unit outputs. With `poles`, the
        residual is first whitened over the deadline.
        """
        import pandas as pd

        residual = self.residual
        norms = visibilities(residual, deadline_samples(deadline_steps, deadline, residual.dt))
        return pd.Series(norms, pd.Index(residual.faults, name="fault"), name="visibility")

    def intersample_leak(self, frequencies: ArrayLike) -> "pd.DataFrame":
        """Return the residual's amplitude for a unit sinusoid that is not held over the samples.

        A sampled design cancels only what is constant over each sample. The table has a row for
        each of the `frequencies`, in rad/s, and a column for each unknown input and ignored fault.
        """
        import pandas as pd

        model, dt = self.plant._model, self.plant.dt
        if model.dt != 0 or dt is None:
            raise ValueError("This needs a Plant made from a continuous sys and a dt.")
        labels = [*self.plant.unknown, *self.ignores]
        plant = from_inputs(model.system, model.columns(labels))
        sensed = from_inputs(self._filter.system, slice(len(model.outputs)))
        points = boundary_points(frequencies, dt)
        omega = np.ravel(frequencies).astype(float)
        if not omega.all():
            raise ValueError("frequencies must be positive: a constant does not leak.")
        gains = [
            gain_at(sensed, z) @ gain_at(plant, 1j * w) for z, w in zip(points, omega, strict=True)
        ]
        index = pd.Index(omega, name="frequency")
        return pd.DataFrame(np.linalg.norm(gains, axis=1), index, labels)

    def _table(self) -> tuple[str, Rows]:
        plant, (A, _, _, D), dt = self.plant, self._filter.system, self._filter.dt
        rows = [
            ("filter", f"order {len(A)}, {len(D)} output{'s' * (len(D) > 1)}"),
            ("sees", ", ".join(self.sees) or "none"),
            ("blind to", ", ".join((*plant.known, *plant.unknown, *self.ignores)) or "none"),
            ("leak", f"{self.leak:.0e}"),
            ("rank gap", f"{self.rank_gap:.0e}"),
        ]
        if dt and plant._model.dt == 0 and (plant.unknown or self.ignores):
            omega = 0.1 * np.pi / dt
            worst = self.intersample_leak(omega).iloc[0]
            text = f"{worst.max():.2g} per unit of {worst.idxmax()} at {omega:.3g} rad/s"
            rows.append(("leak if not held", text))
        if worst_pole(A, dt != 0, -10 * MARGIN):
            rows.append(("may drift", "it integrates a mode that no noise reaches; add some"))
        return "Residual generator", rows


def design_residual(
    plant: Plant, *, ignore: Signal | Iterable[Signal] = (), poles: ArrayLike | None = None
) -> ResidualGenerator:
    """Design a residual that is blind to the known and unknown inputs, and sees the faults.

    By default it is the noise-optimal generator: its outputs are white and of unit covariance,
    and every other decoupled residual is a filter of them.

    Parameters
    ----------
    plant : Plant
        Without `poles`, it needs noise on its sensors.
    ignore : labels or indices among the plant's faults, optional
        The faults to be blind to. It is an error if that, or an unknown input, hides another.
    poles : complex or array, optional
        Asks for one output instead, of unit variance if noise reaches it, and of the least order
        at which the filter and its responses to the faults have only these poles. They are stable,
        and in the s-plane if the plant's `sys` is continuous. The first that fit are used, and
        repeated if they are too few.

    Returns
    -------
    ResidualGenerator

    Examples
    --------
    >>> import control as ct
    >>> import ltifdi as fdi
    >>> sys = ct.ss(0.9, [[1, 1]], [[1], [2]], 0, 0.1, inputs=["u", "load"], outputs=["a", "b"])
    >>> plant = fdi.Plant(sys, known="u", unknown="load", faults="sensor_a", sensor_cov=0.2)
    >>> generator = fdi.design_residual(plant)
    >>> abs(generator.filter.D).round(6)
    array([[2., 1., 0.]])
    >>> round(generator.residual.variance, 6)
    1.0
    """
    ignored = named("ignore", ignore, checked_plant(plant).faults, kind="fault")
    return designed(plant, Directions.of(plant), ignored, poles)


def designed(
    plant: Plant, start: Directions, ignored: Labels, poles: ArrayLike | None
) -> ResidualGenerator:
    """Design the generator that ignores some faults, given the plant's directions."""
    model, balanced, _ = plant._design
    if poles is not None:
        chosen = np.array(checked_poles(poles, plant._model.dt != 0))
        if plant._model.dt == 0 and plant.dt:
            chosen = np.exp(chosen * plant.dt)
        poles = balanced.variable(chosen)
    ranks = replace(start.ranks)
    at = replace(start, ranks=ranks).ignoring(map(plant.faults.index, ignored))
    sees = tuple(fault for fault in plant.faults if fault not in ignored)
    _require_solution(plant, at, sees, ignored)

    known, seen = model.columns(plant.known), model.columns(sees)
    blind = model.columns((plant.faults + plant.unknown)[index] for index in at.ignored)
    measured = [*range(len(model.inputs), len(model.inputs) + len(model.outputs)), *known]
    factor = model.noise_factor
    factor = np.pad(factor, ((0, len(model.inputs) + len(model.outputs) - len(factor)), (0, 0)))
    if poles is None:
        left = balanced.observable(decoupled(balanced.system, blind, ranks), ranks)
        if len(left.D) != len(model.outputs) - len(blind):
            raise ValueError(_BEYOND_PRECISION.format("its rank decisions disagree"))
        online = internal = innovations(replace(balanced, system=left), factor)
    else:
        signals = model.columns(plant.faults + plant.known + plant.unknown)
        online, internal = least_order(balanced, signals, blind, seen, poles, ranks)
        gain = Linear.gain(np.array([[_unit_variance(balanced, internal, factor)]]))
        online, internal = online.then(gain), internal.then(gain)
    online = from_inputs(online, measured)

    silent = model.columns(plant.known + plant.unknown + ignored)
    if not (leak := _leak(balanced, online, known, silent)) <= MAX_LEAK:
        raise ValueError(_BEYOND_PRECISION.format(f"the filter would leak {leak:.0e} of an input"))
    warn_if_unclear(ranks)

    # With the true signals `internal` gives zero, so its measured part is minus the rest.
    scale = -np.r_[1 / balanced.units, np.ones(len(known))]
    online = Linear.gain(np.diag(scale)).then(balanced.restored(online))
    A, B, C, D = from_inputs(balanced.restored(internal), slice(len(model.inputs)))
    B, D = B.copy(), D.copy()
    B[:, silent], D[:, silent] = 0.0, 0.0
    names = tuple(f"r[{index}]" for index in range(len(D)))
    return ResidualGenerator(
        plant,
        sees,
        tuple(fault for fault in plant.faults if fault in ignored),
        leak,
        ranks.gap,
        _filter=Filter(online, model.dt, model.outputs, model.known, names),
        _internal=replace(model, system=Linear(A, B, C, D), outputs=names),
        _white=poles is None,
    )


def _as_white(process: GaussianProcess) -> GaussianProcess:
    """Check that innovations are white, and drop the round-off that would keep chains from them."""
    errors = process.autocovariance(process.states + 1)
    errors[0] -= np.eye(process.outputs)
    if (error := np.abs(errors).max()) > 100 * MARGIN:
        warn_inaccurate(
            f"The generator is ill-conditioned, so its outputs are white only to {error:.0e}. "
            "Probabilities will count that correlation."
        )
        return process
    factor = np.hstack([process.C @ process.start_factor, process.D])
    return GaussianProcess.white(factor, process.offset)


def _unit_variance(balanced: Balanced, internal: Linear, factor: Floats) -> float:
    """Return the gain that gives one output unit variance, or 1 if it has no finite one."""
    if not balanced.discrete:
        return 1.0
    A, B, C, D = balanced.restored(internal)
    try:
        variance = (C @ state_covariance(A, B @ factor) @ C.T).item() + np.sum((D @ factor) ** 2)
    except ValueError:
        raise ValueError(_BEYOND_PRECISION.format(f"its order is {len(A)}")) from None
    arriving = np.linalg.norm(input_sizes(balanced.system) @ np.abs(factor[: -len(balanced.units)]))
    return float(variance**-0.5) if variance > (TOLERANCE * arriving) ** 2 else 1.0


def _leak(plant: Balanced, online: Linear, known: list[int], silent: list[int]) -> float:
    """Return the largest share of a `silent` input that the filter fails to cancel."""
    outputs, (A, B, C, D) = len(plant.units), plant.system
    commands = np.eye(D.shape[1])[known]
    measured = Linear(A, B, np.pad(C, ((0, len(known)), (0, 0))), np.vstack([D, commands]))
    leaks = plant.leaks(measured.then(online), from_inputs(online, slice(outputs)))
    return float(leaks[silent].max(initial=0.0))


def _require_solution(plant: Plant, at: Directions, sees: Labels, ignored: Labels) -> None:
    """Refuse a request that hides a fault or leaves no residual, naming the inputs to blame."""
    labels = plant.faults + plant.unknown
    shows = dict(zip(labels, at.seen(), strict=True))
    if hidden := [fault for fault in sees if not shows[fault]]:
        free, blamed = Directions.of(plant, ignore_unknown=False), list(at.ignored)
        for index in at.ignored:
            fewer = [other for other in blamed if other != index]
            if not free.ignoring(fewer).seen()[labels.index(hidden[0])]:
                blamed = fewer
        hiders = " and ".join(
            f"the {'ignored fault' if labels[i] in ignored else 'unknown input'} {labels[i]!r}"
            for i in blamed
        )
        cause = (
            f"{hiders} can have the same effect on the outputs" if blamed else "it moves no output"
        )
        raise ValueError(
            f"The fault {hidden[0]!r} cannot be detected: {cause}. Add a sensor, or ignore the "
            f"hidden faults {hidden} as well."
        )
    if len(at.ignored) >= len(plant.outputs):
        raise ValueError(
            f"No residual exists: {[labels[i] for i in at.ignored]} together can explain any "
            "outputs. Add a sensor, or treat an unknown input as noise."
        )
