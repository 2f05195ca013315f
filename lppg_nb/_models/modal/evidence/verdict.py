"""The one verdict on a fit: whether it leaves white noise, and whether the samples pin it down."""

from dataclasses import dataclass

import numpy as np

from ...._runtime.arrays import EXACT, Array
from ...._runtime.caching import remembered
from ..core.batched import Batched
from ..core.covariance import covariance, error_variances, noise_variances, usual_weight
from ..core.fits import Fits
from .channels import has_shared_residual
from .criteria import SIGNIFICANCE, peak_price, strengths
from .wander import MOST_WANDER
from .whiteness import FALSE_ALARMS, correlation_p_value, is_noise_alone, is_white

# A mode is beyond doubt if it has this many times the evidence that a peak needs. Where the samples are few
# for the modes, a search can gather more from aliases.
CLEAR_EVIDENCE = 2.0
CLEAR_IF_CROWDED = 3.5
# A few random frequencies often have one close pair or triple, and seldom more.
MOST_OVERLAPPING = 3
# Modes fill a band if at least so many, and this share of all, have a neighbour within so many cells. Those
# fitted to low-pass noise do nine times in ten, and random frequencies only if they use half of all the
# cells.
FEWEST_IN_A_BAND = 6
IN_A_BAND = 0.7
ADJACENT_CELLS = 3.0
# Correlation hints at smoothness if its p-value is below this many over the samples: a tenth for 100 of
# them, where the test has little power, and less as it gains more.
HINT_OF_SMOOTHNESS = 10.0
# The error of a frequency grows with distance. Gaps scattered over the record lie at most this many times
# further from the samples' centre than the samples do.
ORDINARY_REACH = 1.6
# The share of the samples' energy below which a mode is as good as redundant.
COLLINEAR = 1e-9
# Separate modes have about the energy of their sum; this many times it is far more.
CANCELLING = 30.0


@dataclass(frozen=True)
class Verdict(Batched):
    """A fit is `plain` if it is exact, or has found a signal, seems to lack no modes, and leaves white noise.

    It is `settled` if no other model can do better: it is plain, and the samples pin it down in the gaps.
    """

    fits: Fits
    plain: Array
    settled: Array


def verdict(fits: Fits, rank: int | None = None) -> Verdict:
    """Judge each fit. One that has reached the user's `rank` can have missed no mode."""
    complete = ~modes_tail_off(fits) & ~modes_cluster(fits) & ~modes_fill_a_band(fits)
    if rank is not None:
        # Short of the user's rank, a mode that barely passes suggests another that just fails.
        barely = (strengths(fits, fits.removal_costs) <= CLEAR_EVIDENCE).any(axis=1)
        complete = (complete & ~barely) | (fits.rank >= rank)
    sound = has_signal(fits) & complete & ~has_shared_residual(fits)
    plain = fits.exact | (sound & is_white(fits))
    settled = plain | fits.passes(sound & ~plain, _leaves_only_noise)
    settled = fits.measured(settled & ~fits.exact, is_determined, settled)
    settled = settled & ~fits.passes(fits.wanders, may_be_more_than_wander)
    # Near a repeated pole, modes can match clean samples and still be far off between them.
    collinear = fits.passes(fits.nearly_exact, nearly_collinear)
    return Verdict(fits, plain, fits.measured(collinear, _is_exact_everywhere, settled))


def _leaves_only_noise(fits: Fits) -> Array:
    """Say whether a residual that is not quite white holds nothing that another model could use."""
    # With no gap another model could only remove noise, and would do that better only after a gross misfit.
    marginal = ~fits.samples.has_gaps & is_white(fits, FALSE_ALARMS**2)
    # Where the samples are few for the modes, decays that were missed look like noise that dies away.
    roomy = fits.mode_count * peak_price(fits.samples) < fits.half_dof
    return marginal | (roomy & is_noise_alone(fits))


def _is_exact_everywhere(fits: Fits) -> Array:
    return fits.exact & ~mimics(fits) & (predicted_error(fits) <= EXACT)


def modes_tail_off(fits: Fits) -> Array:
    """Say whether the modes seem to go on below the noise, so that another model might gain much.

    Those of a measured signal tail off in many that barely pass, and about as many more just fail. Another
    model may gain half the evidence of each, which matters if it is more than the fit's own error costs.
    With few samples, modes that just fail can be half of the residual. Two weak modes are then a warning, or
    one if there is no other. A single weak one beside strong ones is what noise gives.
    """
    price = peak_price(fits.samples)
    ratios = strengths(fits, fits.removal_costs, price)
    half = fits.grid.rows_per_channel / 2
    own_error = half * (fits.samples.sampling.count - fits.residual_dof)
    worth_seeking = ((ratios <= CLEAR_EVIDENCE).sum(axis=1) - 1) * price / 2 > SIGNIFICANCE + own_error
    crowded = fits.mode_count * price > fits.half_dof / 2
    weak = (ratios <= CLEAR_IF_CROWDED).sum(axis=1)
    return worth_seeking | (crowded & (weak >= np.minimum(fits.mode_count, 2)))


def modes_cluster(fits: Fits) -> Array:
    """Say whether several modes overlap and could replace each other, as those that trace a shape do."""
    return fits.passes(overlapping(fits).sum(axis=1) > MOST_OVERLAPPING, _has_replaceable_mode)


def _has_replaceable_mode(fits: Fits) -> Array:
    ratios = strengths(fits, covariance(fits).refitted_costs, peak_price(fits.samples))
    return ratios.min(axis=1) <= CLEAR_EVIDENCE


def modes_fill_a_band(fits: Fits) -> Array:
    """Say whether most modes lie side by side. They can then match any signal of their band, sum or not.

    A damped mode has two complex unknowns, and so uses up two resolution cells.
    """
    if fits.width < FEWEST_IN_A_BAND:
        return np.zeros(len(fits), bool)
    beside = ((_cells_between(fits) < ADJACENT_CELLS).sum(axis=2) > 1).sum(axis=1)
    return (beside >= FEWEST_IN_A_BAND) & (beside > IN_A_BAND * fits.mode_count)


def modes_form_one_hump(fits: Fits) -> Array:
    """Say whether the modes fill a single band. Those that trace measured lines lie in groups far apart."""
    widest = np.fmax.reduce(_cells_between(fits), axis=(1, 2), initial=0)
    return modes_fill_a_band(fits) & (widest < ADJACENT_CELLS * fits.mode_count)


def _cells_between(fits: Fits) -> Array:
    """Return the resolution cells in a cube that reaches from each mode to each other one."""
    grid = fits.grid
    frequencies = grid.wrapped(fits.exponents.imag)
    if grid.real and grid.ndim == 1:
        frequencies = np.abs(frequencies)
    cells = np.abs(grid.wrapped(frequencies[:, :, None] - frequencies[:, None])) * grid.lengths / (2 * np.pi)
    return cells.max(axis=3) ** grid.ndim


def may_be_more_than_wander(fits: Fits) -> Array:
    """Say where another model may know more: channels wander together, or a record is smooth.

    A smooth record leaves no white part, and innovations that are still somewhat correlated.
    """
    if fits.grid.channels > 1:
        return fits.wanders
    correlated = correlation_p_value(fits) < HINT_OF_SMOOTHNESS / fits.samples.sampling.count
    return correlated & (fits.samples.noise.wander >= MOST_WANDER / 2)


def overlapping(fits: Fits) -> Array:
    """Return where the other modes could explain half of one's energy."""
    return fits.removal_costs < fits.energies / 2


def is_determined(fits: Fits) -> Array:
    """Say whether the predicted error is below both the signal and the noise, allowing for a forecast."""
    at = fits.samples.sampling
    lengths = fits.grid.lengths
    over_grid = np.hypot(lengths, np.sqrt(12) * (at.centres - lengths / 2))
    reach = np.maximum((over_grid / at.spans).max(axis=1) / ORDINARY_REACH, 1)
    noise = reach**2 * fits.noise_variance * noise_variances(fits).mean(axis=(1, 2))
    signal = (fits.samples.energy - fits.misfit) / (at.count * usual_weight(fits))
    # Other noise whitens the samples, whose energy then says nothing of the signal's size.
    most = np.where(fits.samples.noise.is_white, np.minimum(noise, signal), noise)
    return has_signal(fits) & (mean_square_error(fits) <= most)


def has_signal(fits: Fits) -> Array:
    """Say whether a fit has found anything but white noise."""
    return (fits.rank > 0) | fits.wanders


@remembered
def mean_square_error(fits: Fits) -> Array:
    """Return the mean square error over the grid that the residual implies through the Jacobian.

    With no gaps it is the noise times the share of the samples that the unknowns use up.
    """
    count = fits.samples.sampling.count
    errors = fits.noise_variance / usual_weight(fits) * (1 - fits.residual_dof / count)
    return fits.measured(fits.samples.has_gaps & (fits.rank > 0), _mean_square_of_draws, errors)


def _mean_square_of_draws(fits: Fits) -> Array:
    observed = fits.samples.sampling.root_weights.any(axis=2)
    sums = np.vecdot(error_variances(fits, covariance(fits)).sum(axis=2), observed)
    return sums / (fits.grid.size * observed.sum(axis=1))


def predicted_error(fits: Fits) -> Array:
    """Return the root of the `mean_square_error` as a share of the signal's root mean square."""
    power = np.vecdot(fits.estimate, fits.estimate).real.mean(axis=1) / fits.grid.size
    return np.where(
        fits.rank > 0, np.sqrt(mean_square_error(fits) / np.maximum(power, np.finfo(float).tiny)), 0
    )


def nearly_collinear(fits: Fits) -> Array:
    """Say whether the other modes could stand in for one almost perfectly, as near a repeated pole."""
    least = covariance(fits).refitted_costs.min(axis=1, where=fits.present, initial=np.inf)
    return (fits.mode_count > 1) & (least < COLLINEAR * fits.samples.variation)


def mimics(fits: Fits) -> Array:
    """Say whether the modes only mimic a trend or a repeated pole: they cancel, or one is not determined."""
    return cancels(fits) | (strengths(fits, covariance(fits).refitted_costs) < 1).any(axis=1)


def cancels(fits: Fits) -> Array:
    """Say whether the modes are far larger than their sum, as when they mimic a trend."""
    return fits.energies.sum(axis=1) > CANCELLING * fits.samples.energy
