import numpy as np
import pytest

from poissonlbp import ConvergenceWarning, variational_em


def test_a_ridge_that_grows_for_ever_is_not_called_converged():
    """At half of K the logit is zero, which a larger h always fits better."""
    with pytest.warns(ConvergenceWarning):
        fit = variational_em(np.full((9, 8), 500), h="auto", max_iter=100)
    assert not fit.converged
    np.testing.assert_allclose(fit.intensity, 500, rtol=1e-4)
