"""Measure FOFSE, or any other function, as an intra predictor on a file, and report it."""
