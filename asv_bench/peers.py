"""The usual tools for each task, in plain NumPy and SciPy. Each takes samples with NaN in the gaps."""

import numpy as np
from scipy import fft, signal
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
        spectra = fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, frame)[::hop] * window)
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
