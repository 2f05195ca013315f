"""One file for each method, and the driver that runs them all."""
