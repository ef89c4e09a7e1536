"""Decodes the runs of a stream, from one key frame to another, side by side."""
