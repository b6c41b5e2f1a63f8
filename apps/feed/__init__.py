"""The signer feed and its overlays."""
