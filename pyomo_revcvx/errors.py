"""The error that refuses a model."""

from pyomo.contrib.solver.common.util import IncompatibleModelError


class UnsupportedModelError(IncompatibleModelError):
    """The model is out of scope, holds bad data, or does not fit the chosen method.

    The message names the component, the cause, and what to try.
    """
