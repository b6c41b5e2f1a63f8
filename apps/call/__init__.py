"""Peer-to-peer calls."""
