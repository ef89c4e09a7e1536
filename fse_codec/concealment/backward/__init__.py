"""Mends damaged pictures from the ones shown after them. docs/concealment.md explains it."""
