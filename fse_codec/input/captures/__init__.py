"""Packet captures (pcap and pcapng). Nothing here opens a socket."""
