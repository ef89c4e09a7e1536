"""The predictors that can join the standard modes: FOFSE, a user's function, and the placebo."""

import numpy as np

from fse_codec.errors import InvalidInputError
from fse_codec.intra.coder import fofse
from fse_codec.intra.coder.site import Extra, Site
from fse_codec.intra.coder.stream import ExtraKind
from fse_codec.intra.function import CausalCaller, Predictor


def extra_for(kind: ExtraKind, function: Predictor | None) -> Extra | None:
    """The predictor that a header names, for one picture."""
    if kind == ExtraKind.NONE:
        return None
    if kind == ExtraKind.FOFSE:
        return fofse.predict
    if kind != ExtraKind.FUNCTION:
        return _placebo
    if function is None:
        raise InvalidInputError(
            "the stream was coded with a predictor function; pass the same one (--predictor)"
        )
    call = CausalCaller(function)
    return lambda site, variant: call(site.canvas, site.y, site.x, site.size)


def _placebo(site: Site, variant: int) -> np.ndarray:
    """Planar or DC once more. It is signalled and averaged like the others, and knows nothing."""
    modes = site.standard.smooth_modes
    return site.predictions[modes[variant % len(modes)]]
