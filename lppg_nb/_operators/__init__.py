"""Lifts from signals to structured matrices, and the FFT engine behind the built-in ones."""
