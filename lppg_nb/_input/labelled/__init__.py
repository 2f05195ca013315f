"""Finding the times of labelled input, parsing them, and laying them on a grid."""
