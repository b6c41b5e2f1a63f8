"""Bytes: packets, the stream and avatar containers, limits and errors."""
