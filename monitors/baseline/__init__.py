"""Phase I: what a stream is like when nothing is wrong."""
