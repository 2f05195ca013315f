"""What the samples say of a fit: periodograms, the noise, significance and the verdict."""
