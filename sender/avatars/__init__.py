"""Runs the learner during a stream, and sends avatars in it."""
