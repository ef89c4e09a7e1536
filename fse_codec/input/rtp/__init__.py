"""RTP (RFC 3550): from datagrams to pictures that say where their gaps are."""
