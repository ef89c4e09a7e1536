"""Measure FOFSE, or any other function, as an intra predictor on a file, and report it."""

from fse_codec.evaluation.intra_study.study import study_predictor

__all__ = ["study_predictor"]
