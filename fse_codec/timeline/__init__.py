"""Gives decoded pictures their times, and makes the lost ones that were no reference."""
