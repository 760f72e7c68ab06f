"""The package's warning classes."""


class PoissonLBPWarning(UserWarning):
    """Base of every warning that this package gives."""


class ConvergenceWarning(PoissonLBPWarning):
    """An iteration stopped before it reached its tolerance."""


class DataWarning(PoissonLBPWarning):
    """The data may not be what the model assumes, or lost something on the way."""
