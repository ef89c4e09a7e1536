"""RTSP 1.0 (RFC 2326): asks a camera to send its RTP to us."""
