"""A forked child lacks FFmpeg's threads. Freeing their decoder, it would wait for them for ever."""

from __future__ import annotations

import ctypes
import os
import weakref

_owners: weakref.WeakSet[object] = weakref.WeakSet()


def never_free_in_a_child(owner: object) -> None:
    _owners.add(owner)


def _keep_for_ever() -> None:
    for owner in _owners:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(owner))  # A list would be freed at the exit.


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_for_ever)
