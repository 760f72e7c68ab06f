import numpy as np
import pytest

from poissonlbp import ConvergenceWarning, variational_em


def test_a_ridge_that_grows_for_ever_is_not_called_converged():
    """At half of K the logit is zero, which a larger h always fits better."""
    with pytest.warns(ConvergenceWarning):
        fit = variational_em(np.full((9, 8), 500), h="auto", max_iter=100)
    assert not fit.converged
    np.testing.assert_allclose(fit.intensity, 500, rtol=1e-4)


@pytest.mark.parametrize("shape", [(3, 3), (5, 3), (6, 5)])
def test_alpha_settles_on_a_tiny_empty_image(shape):
    """The M-step hardly pulls on α there, so any lag in the variances would throw the search."""
    fit = variational_em(np.zeros(shape), correlation="bethe")
    exact = variational_em(np.zeros(shape), correlation="bethe", dtype=float, tol=1e-6)
    assert fit.converged
    np.testing.assert_allclose(fit.alpha, exact.alpha, rtol=0.03)
