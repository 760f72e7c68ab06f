"""Find the α that the M-step leaves unchanged, by a safeguarded secant method on ln α."""

import math

MAX_STEP = 1.5  # in ln α
FIRST_SLOPE = 0.3  # the fraction of the distance that an EM step covers on a typical image
STIFF = 1e-3  # of the largest α; above this, that fraction falls as 1 / α


class AlphaSearch:
    def __init__(self, max_alpha: float) -> None:
        self._max_alpha = max_alpha
        self._slope: float | None = None
        self._last: tuple[float, float] | None = None

    def forget_point(self) -> None:
        """Keep only the slope, to go on with a problem that is slightly different."""
        self._last = None

    def propose(self, alpha: float, after_m_step: float) -> float:
        """The next α to try, given where the M-step would go from `alpha`."""
        log_alpha, em_step = math.log(alpha), math.log(after_m_step / alpha)
        if self._slope is None:
            self._slope = FIRST_SLOPE * min(STIFF * self._max_alpha / alpha, 1.0)
        elif self._last is not None and log_alpha != self._last[0]:
            slope = (self._last[1] - em_step) / (log_alpha - self._last[0])
            # An inexact E-step can spoil one estimate, so the slope changes only gradually.
            self._slope = min(max(slope, self._slope / 4), self._slope * 4, 1.0)
        self._last = log_alpha, em_step
        step = min(max(em_step / self._slope, -MAX_STEP), MAX_STEP)
        step = max(step, em_step) if em_step > 0 else min(step, em_step)  # never shorter than EM's
        return min(alpha * math.exp(step), self._max_alpha)
