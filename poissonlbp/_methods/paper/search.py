"""Find the α that the M-step leaves unchanged, by a guarded secant on ln α."""

import math

LONGEST_STEP = 1.5  # in ln α
FIRST_SLOPE = 0.3  # the part of the distance that an EM step covers on a typical image
STIFF = 1e-3  # of the largest α; above this, that part falls as 1 / α


class AlphaSearch:
    def __init__(self, most: float) -> None:
        self._most = most
        self._slope = FIRST_SLOPE
        self._last: tuple[float, float] | None = None

    def propose(self, alpha: float, after_m_step: float) -> float:
        """The next α to try, given where the M-step would go from `alpha`."""
        at, pull = math.log(alpha), math.log(after_m_step / alpha)
        if self._last is None:
            self._slope *= min(STIFF * self._most / alpha, 1.0)
        elif at != self._last[0]:
            slope = (self._last[1] - pull) / (at - self._last[0])
            # An inexact E-step can spoil one estimate, so the slope changes only gradually.
            self._slope = min(max(slope, self._slope / 4), self._slope * 4, 1.0)
        self._last = at, pull
        step = min(max(pull / self._slope, -LONGEST_STEP), LONGEST_STEP)
        return min(alpha * math.exp(max(step, pull) if pull > 0 else min(step, pull)), self._most)
