"""A user's predictor, from its name on the command line."""

import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from fse_codec.errors import InputNotFoundError, InvalidInputError
from fse_codec.intra.function import Predictor, describe


def load_predictor(name: str) -> Predictor:
    """`name` is FILE.py:FUNCTION or MODULE:FUNCTION."""
    place, _, function = name.rpartition(":")
    if not place or not function.isidentifier():
        raise InvalidInputError(f"a predictor is FILE.py:FUNCTION or MODULE:FUNCTION, not {name!r}")
    is_file = place.endswith(".py")
    if is_file and not Path(place).is_file():
        raise InputNotFoundError(f"{place}: no such file")
    # As when Python runs a script or a module, the code can import what lies beside it.
    sys.path.append(str(Path(place).resolve().parent if is_file else Path.cwd()))
    try:
        module = _import_file(place) if is_file else import_module(place)
    except (Exception, SystemExit) as error:
        raise InvalidInputError(f"cannot load {place}: {describe(error)}") from error
    if not callable(getattr(module, function, None)):
        raise InvalidInputError(f"{place} has no function {function}")
    return getattr(module, function)


def _import_file(path: str) -> ModuleType:
    # The prefix keeps a file such as random.py from replacing the module of that name.
    spec = spec_from_file_location(f"_predictor_{Path(path).stem}", path)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
