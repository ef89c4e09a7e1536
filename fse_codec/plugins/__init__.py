"""Thin adapters for the frameworks in which people already decode."""
