"""Copies the packets of clean pictures, and encodes only the others again (docs/repair.md)."""
