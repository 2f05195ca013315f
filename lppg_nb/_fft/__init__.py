"""Plans and transforms: the only code that touches an FFT library."""
