"""Finds the blocks of a decoded picture that are lost or corrupt."""
