"""What every model and method runs on: the problem, states, the driver and the monitor."""
