"""Bytes only: headers, the order of pictures, and stand-ins for lost ones."""
