"""Residuals from inline matrices and from model files."""

import control as ct

from ...residuals import Residual
from ...residuals.validation import signal_index
from ..files import FileError
from ..models import state_space_matrices
from ..spec.residuals import LinearSystem, MatricesResidual, ModelResidual
from .inputs import Inputs


def inline_residual(table: MatricesResidual) -> Residual:
    """Build the residual whose matrices stand in the study."""
    a, b, c, d = state_space_matrices(table.given("A", "B", "C", "D"))
    labels = table.given("inputs", "outputs")
    for key, count in (("inputs", d.shape[1]), ("outputs", len(d))):
        if key in labels and not len(set(labels[key])) == len(labels[key]) == count:
            raise FileError(f"The matrices have {count} {key}. Give each its own name.", key)
    dt = 0 if table.time == "continuous" else table.dt
    return _with_roles(ct.StateSpace(a, b, c, d, dt, **labels), table)


def model_residual(table: ModelResidual, inputs: Inputs) -> Residual:
    """Build the residual whose matrices stand in a file. Its time base is never guessed."""
    stated = {None: None, "continuous": 0.0, "discrete": table.dt}[table.time]
    try:
        sys = inputs.model(table.file, table.variable, stated)
    except FileError as error:
        if error.option != "dt" or table.time == "discrete":
            raise
        raise FileError(f"{error} Set time to agree with the file.", "time") from None
    if sys.dt is None and sys.nstates:
        if table.time is None:
            raise FileError(
                f"{table.file} has no Ts or dt, so its matrices may be continuous or discrete. "
                "Set time to 'continuous' or 'discrete', and dt to the monitor's sample time.",
                "time",
            )
        sys.dt = True
    continuous = sys.dt is not None and sys.dt == 0
    if continuous and table.time == "discrete":
        raise FileError(f"{table.file} says that the model is continuous.", "time")
    if continuous and table.dt is None:
        raise FileError("The model is continuous. Set dt to the monitor's sample time.", "dt")
    return _with_roles(sys, table)


def _with_roles(sys: ct.StateSpace, table: LinearSystem) -> Residual:
    if table.use_outputs is not None:
        rows = [signal_index(signal, sys.output_labels, "output") for signal in table.use_outputs]
        if len(set(rows)) < len(rows):
            raise FileError("An output is chosen twice.", "use_outputs")
        labels = {"inputs": sys.input_labels, "outputs": [sys.output_labels[row] for row in rows]}
        sys = ct.StateSpace(sys.A, sys.B, sys.C[rows], sys.D[rows], sys.dt, **labels)
    keys = ("faults", "known", "noise_cov", "bias", "dt", "initial_mean", "initial_cov")
    return Residual(sys, **table.given(*keys))
