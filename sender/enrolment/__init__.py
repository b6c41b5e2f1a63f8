"""Building an avatar from footage."""
