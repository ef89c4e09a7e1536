"""Planes only: FOFSE as an intra predictor, and the standard modes it is measured against."""

from fse_codec.intra.coder.decoder import decode_stream
from fse_codec.intra.prediction import predict_block

__all__ = ["decode_stream", "predict_block"]
