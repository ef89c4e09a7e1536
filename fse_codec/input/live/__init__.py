"""Network input that runs for days: read by a thread, reconnected, and kept from lagging."""
