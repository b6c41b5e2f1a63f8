"""Packets in, pictures and sound out."""
