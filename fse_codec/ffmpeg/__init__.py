"""All ctypes, and all that depends on PyAV's version."""
