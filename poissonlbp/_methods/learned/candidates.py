"""The pilot estimate, and the candidates among which the network chooses."""

import math
from typing import NamedTuple

from poissonlbp._array import Array
from poissonlbp._methods.shared.filters import BLUR_RADIUS
from poissonlbp._methods.shared.pyramid import Level
from poissonlbp._methods.sparse import edges, shrinkage

# Large blocks find what repeats over long distances. The network sees to the fine detail.
SIDES = shrinkage.BlockSides(thresholded=(16,), wiener=(16,), matched_levels=2)
DATA_SIGMAS = 0.7, 1.4, 2.8
PILOT_SIGMAS, WIDE_SIGMAS = (1.4, 4.0), (10.0, 24.0)


class Pilot(NamedTuple):
    intensity: Array  # after stage 2
    dof: Array
    stage_1: Array
    same_side: Array  # a mean of the data that does not cross the pilot's edges
    wide: Array  # blurs of the intensity
    widest: Array


class Candidates(NamedTuple):
    """Estimates of the intensity. Those from "narrow" to "widest" are Gaussian blurs."""

    pilot: Array
    stage_1: Array
    same_side: Array
    data: Array
    data_narrow: Array
    data_middle: Array
    data_wide: Array
    pilot_narrow: Array
    pilot_middle: Array
    pilot_wide: Array
    pilot_widest: Array


def pilot(level: Level) -> Pilot:
    """The first two stages of "sparse", with one size of block."""
    coarse = level.restore_coarser(lambda coarser: shrinkage.estimate(coarser, SIDES))
    stage_1 = shrinkage.first_stage(level, coarse)
    estimate = shrinkage.second_stage(level, stage_1, coarse, SIDES)
    same_side = edges.same_side_mean(level, estimate)
    wide = level.wide_blurs(estimate.intensity, WIDE_SIGMAS)
    return Pilot(estimate.intensity, estimate.dof, stage_1, same_side, *wide)


def of_rows(level: Level, pilot: Pilot, rows: slice) -> Candidates:
    """The candidates in a band of rows. They are the same wherever the band begins."""
    reach = math.ceil(BLUR_RADIUS * max(DATA_SIGMAS))
    around = slice(max(rows.start - reach, 0), rows.stop + reach)
    data = level.rows(around).imputed_data(pilot.intensity[:, around])
    within = slice(rows.start - around.start, rows.stop - around.start)
    data_blurs = [level.filters.blur(data, sigma, within) for sigma in DATA_SIGMAS]
    pilot_blurs = [level.filters.blur(pilot.intensity, sigma, rows) for sigma in PILOT_SIGMAS]
    return Candidates(
        pilot=pilot.intensity[:, rows],
        stage_1=pilot.stage_1[:, rows],
        same_side=pilot.same_side[:, rows],
        data=data[:, within],
        data_narrow=data_blurs[0],
        data_middle=data_blurs[1],
        data_wide=data_blurs[2],
        pilot_narrow=pilot_blurs[0],
        pilot_middle=pilot_blurs[1],
        pilot_wide=pilot.wide[:, rows],
        pilot_widest=pilot.widest[:, rows],
    )
