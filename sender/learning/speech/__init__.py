"""Learning how a face moves with speech."""
