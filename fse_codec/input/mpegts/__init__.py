"""MPEG transport streams (H.222.0): lost packets and programs."""
