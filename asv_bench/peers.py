"""The usual tools for each task, in plain NumPy and SciPy. Gaps in the samples are NaN."""

from collections import defaultdict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, interpolate, linalg, optimize, signal
from scipy.sparse.linalg import LinearOperator, svds


def straight_lines(samples):
    """Join the samples of each channel, along the first axis."""
    time, columns = np.arange(len(samples)), samples.reshape(len(samples), -1).T
    joined = [np.interp(time, time[~np.isnan(each)], each[~np.isnan(each)]) for each in columns]
    return np.transpose(joined).reshape(samples.shape)


def soft_thresholding(samples, axes=None, steps=200):
    """Shrink a twice finer spectrum by a falling threshold, and put the samples back after each step."""
    axes = tuple(range(samples.ndim)) if axes is None else axes
    seen, level = ~np.isnan(samples), np.nanmean(samples) if np.isrealobj(samples) else 0
    known, corner = np.nan_to_num(samples - level), tuple(map(slice, samples.shape))
    spectrum = fft.fftn(known, [2 * samples.shape[axis] for axis in axes], axes)
    tallest = np.abs(spectrum).max(axis=axes, keepdims=True)
    for threshold in np.geomspace(1, 1e-4, steps):
        spectrum *= np.maximum(1 - threshold * tallest / (np.abs(spectrum) + 1e-300), 0)
        padded = fft.ifftn(spectrum, axes=axes)
        np.copyto(padded[corner], known, where=seen)
        spectrum = fft.fftn(padded, axes=axes)
    return level + (padded[corner].real if np.isrealobj(samples) else padded[corner])


def with_virtual_echo(columns):
    """Threshold each phased column together with its mirror image, which makes its spectrum real."""
    echo = np.concatenate([columns[:0:-1].conj(), columns])
    return soft_thresholding(echo, axes=(0,))[len(columns) - 1 :]


def short_time_shrinkage(samples, frame=1024, steps=100):
    """Do the same with a Wiener gain on the spectra of overlapping frames."""
    seen, estimate = ~np.isnan(samples), np.nan_to_num(samples)
    window, hop = np.sqrt(signal.get_window("hann", frame) / 2), frame // 4
    padded = np.pad(estimate, (frame, frame + -len(samples) % hop))
    estimate, tallest = padded[frame : frame + len(samples)], None
    for threshold in np.geomspace(1, 1e-4, steps):
        spectra = fft.rfft(sliding_window_view(padded, frame)[::hop] * window)
        tallest = tallest or np.abs(spectra).max()
        spectra *= np.maximum(1 - (threshold * tallest) ** 2 / (np.abs(spectra) ** 2 + 1e-300), 0)
        quarters = (fft.irfft(spectra) * window).reshape(-1, 4, hop)
        padded[:] = 0
        for part in range(4):
            padded[part * hop :][: quarters[:, part].size] += quarters[:, part].ravel()
        estimate[seen] = samples[seen]
    return estimate


def prewhitening(samples, times, top, count):
    """Take the tallest Lomb-Scargle peak, refine it, subtract it and repeat. Return the fit at all times."""
    from astropy.timeseries import LombScargle

    seen, step = ~np.isnan(samples), 1 / (5 * np.ptp(times))
    fitted, grid = np.full(len(times), np.nanmean(samples)), np.arange(step, top, step)
    for _ in range(count):
        periodogram = LombScargle(times[seen], (samples - fitted)[seen])
        near = grid[periodogram.power(grid, method="fast").argmax()] + step * np.linspace(-1, 1, 21)
        fitted += periodogram.model(times, near[periodogram.power(near, method="cython").argmax()])
    return fitted


def grappa(k_space, reach, width, ridge):
    """Predict each missing line of (line, point, coil) from `width` points of the lines within `reach`.

    Each arrangement of those lines gets its own kernel, calibrated on the complete lines of the centre.
    The Tikhonov weight is `ridge` times the mean eigenvalue of the normal equations.
    """
    lines, points, coils = k_space.shape
    seen = ~np.isnan(k_space[:, 0, 0])
    gaps = np.flatnonzero(~seen)
    first = gaps[gaps < lines // 2].max() + 1
    stop = gaps[gaps > lines // 2].min()
    padded = np.pad(k_space.astype(complex), ((0, 0), (width // 2, width // 2), (0, 0)))
    stretches = sliding_window_view(padded, width, axis=1)

    def sources(targets, offsets):
        blocks = stretches[np.add.outer(targets, offsets)]
        return blocks.swapaxes(1, 2).reshape(len(targets) * points, -1)

    arrangements = defaultdict(list)
    for line in gaps:
        offsets = np.flatnonzero(seen) - line
        arrangements[tuple(offsets[abs(offsets) <= reach])].append(line)

    filled = k_space.copy()
    for offsets, targets in arrangements.items():
        centre = np.arange(first - min(*offsets, 0), stop - max(*offsets, 0))
        known = sources(centre, offsets)
        adjoint = known.conj().T
        normal = adjoint @ known
        normal += ridge * normal.diagonal().mean() * np.eye(len(normal))
        kernel = linalg.cho_solve(linalg.cho_factor(normal), adjoint @ k_space[centre].reshape(-1, coils))
        filled[targets] = (sources(targets, offsets) @ kernel).reshape(-1, points, coils)
    return filled


def esprit(rows, rank, window):
    """Fit steady tones to all the complete rows at once: forward-backward ESPRIT, then least squares."""
    snapshots = sliding_window_view(rows, window, axis=1).copy()
    covariance = snapshots.swapaxes(1, 2) @ snapshots.conj()
    covariance += covariance[:, ::-1, ::-1].conj()
    subspace = np.linalg.eigh(covariance).eigenvectors[..., -rank:]
    shift = least_squares(subspace[:, :-1], subspace[:, 1:])
    angles = np.angle(np.linalg.eigvals(shift))
    tones = np.exp(1j * angles[:, None] * np.arange(rows.shape[1])[:, None])
    return (tones @ least_squares(tones, rows[..., None]))[..., 0]


def least_squares(matrices, targets):
    """Solve a stack of small problems. A trace of ridge allows for two equal columns."""
    adjoints = matrices.conj().swapaxes(1, 2)
    ridge = 1e-10 * np.eye(matrices.shape[2])
    return np.linalg.solve(adjoints @ matrices + ridge, adjoints @ targets)


def between_pilots(channels, degree, centre):
    """Join the pilots of every column by a spline, with the frequency `centre` turned to zero meanwhile."""
    tones = np.arange(len(channels))
    pilots = ~np.isnan(channels[:, 0])
    turn = np.exp(2j * np.pi * centre * tones)[:, None]
    spline = interpolate.make_interp_spline(tones[pilots], channels[pilots] / turn[pilots], degree)
    return spline(tones) * turn


def curve_fit_rates(samples, times):
    """Fit one decay on an offset to each curve along the last axis, from a start that the curve suggests."""

    def model(times, rate, height, offset):
        return offset + height * np.exp(-rate * times)

    def fit(curve):
        half_time = times[np.abs(curve - (curve[0] + curve[-1]) / 2).argmin()]
        start = (np.log(2) / half_time, curve[0] - curve[-1], curve[-1])
        return optimize.curve_fit(model, times, curve, start)[0][0]

    return np.apply_along_axis(fit, -1, samples)


def poisson_rates(counts, response=None):
    """Fit one decay on a background to each histogram along the last axis, by maximum likelihood."""
    time = np.arange(counts.shape[-1])
    pulse = None if response is None else response / response.sum()

    def shape_and_slope(rate):
        if pulse is None:
            decay = np.exp(-rate * time)
            return decay, -time * decay
        kept = np.exp(-rate)
        summed = signal.lfilter([1], [1, -kept], pulse)
        return summed - pulse / 2, signal.lfilter([0, -kept], [1, -kept], summed)

    def cost(logarithms, histogram):
        height, rate, background = np.exp(logarithms)
        shape, slope = shape_and_slope(rate)
        mean = height * shape + background
        pull = 1 - histogram / mean
        gradient = [height * pull @ shape, height * rate * pull @ slope, background * pull.sum()]
        return mean.sum() - histogram @ np.log(mean), gradient

    def fit(histogram):
        peak = 0 if pulse is None else pulse.argmax()
        height = histogram[peak : peak + 4].mean()
        background = max(histogram[-len(time) // 8 :].mean(), 0.1)
        rate = height / max((histogram - background).sum(), height)
        start = np.log([height, rate, background])
        found = optimize.minimize(cost, start, (histogram,), "L-BFGS-B", jac=True, tol=1e-11)
        return np.exp(found.x[1])

    return np.apply_along_axis(fit, -1, counts)


def last_year_plus_its_rise(samples, year):
    """Repeat the last year after the last sample, higher each time by its mean's rise on the year before."""
    end = np.flatnonzero(~np.isnan(samples))[-1] + 1
    past = straight_lines(samples[:end])
    rise = past[-year:].mean() - past[-2 * year : -year].mean()
    years, weeks = np.divmod(np.arange(len(samples) - end), year)
    return np.concatenate([past, past[-year:][weeks] + (years + 1) * rise])


def fiht(samples, rank):
    """Yield the estimates of fast iterative hard thresholding, by Cai, Wang and Wei."""
    shape, axes = samples.shape, tuple(range(1, samples.ndim + 1))
    rows, columns = tuple(n // 2 + 1 for n in shape), tuple(n - n // 2 for n in shape)
    padded, known = [fft.next_fast_len(n) for n in shape], np.nan_to_num(samples)
    stride = ~np.isnan(samples) / np.mean(~np.isnan(samples))

    def spectra(vectors, corner):
        return fft.fftn(vectors.reshape(-1, *corner), padded, axes)

    def vectors(spectra, corner):
        return fft.ifftn(spectra, axes=axes)[:, *map(slice, corner)].reshape(len(spectra), -1)

    weights = vectors(spectra(np.ones(rows), rows) * spectra(np.ones(columns), columns), shape).real
    lifted = spectra(stride * known, shape)
    start = LinearOperator(
        (np.prod(rows), np.prod(columns)),
        lambda v: vectors(lifted * spectra(v.conj(), columns).conj(), rows)[0],
        lambda u: vectors(lifted * spectra(u, rows).conj(), columns)[0].conj(),
        dtype=complex,
    )
    left, values, right = svds(start, rank, tol=1e-3, rng=0)
    while True:
        lefts, rights = spectra(left.T, rows), spectra(right, columns)
        estimate = (vectors(np.tensordot(values, lefts * rights, 1)[None], shape) / weights).reshape(shape)
        yield estimate
        lifted = spectra(estimate + stride * (known - estimate), shape)
        down, across = vectors(lifted * rights.conj(), rows).T, vectors(lifted * lefts.conj(), columns)
        core = left.conj().T @ down
        (more_left, below), (more_right, beside) = map(
            np.linalg.qr, (down - left @ core, (across - core @ right).T)
        )
        u, values, vh = np.linalg.svd(np.block([[core, beside.T], [below, 0 * core]]))
        left, right = np.hstack([left, more_left]) @ u[:, :rank], vh[:rank] @ np.vstack([right, more_right.T])
        values = values[:rank]
