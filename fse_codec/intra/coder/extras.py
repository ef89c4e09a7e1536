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
    """The mean of the two most probable modes, or the planar mode.

    It is signalled and averaged like the others, and knows only what the standard modes know. A
    plain copy of a mode would be too easy to beat, because it loses bits to the anchor.
    """
    smooth = site.standard.smooth_modes
    if variant:
        return site.predictions[smooth[0]]
    first, second, *_ = *site.probable, *smooth  # H.264 has one probable mode, or none.
    return (site.predictions[first] + site.predictions[second] + 1) >> 1
