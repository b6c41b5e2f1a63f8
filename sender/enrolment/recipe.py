"""How large and how fine an avatar is made."""

from dataclasses import dataclass

from ..tune import T


@dataclass(frozen=True)
class Recipe:
    shots: int
    mesh_spacing: float  # in face widths
    shape_modes: int
    texture_modes: dict[str, int]
    room_modes: int
    weights: int
    picture_crfs: tuple[int, ...]  # the mean pictures, coarse and then what that left
    texture_bytes: int
    coarseness: float  # of the shape modes and the basis; 1 is too fine to measure
    tier_shares: tuple[float, ...]  # of the modes, in each tier and those before it


_k = T("modes", 1.0)
FULL = Recipe(
    shots=T("shots", 420),
    mesh_spacing=T("spacing", 0.14),
    shape_modes=T("shapes", 112),
    texture_modes={k: int(v * _k) for k, v in {"mouth": 48, "left eye": 16, "right eye": 16, "face": 32, "hair": 32, "body": 32}.items()},
    room_modes=8,
    weights=T("weights", 256),
    picture_crfs=(24, 2),
    texture_bytes=T("tbytes", 300_000),
    coarseness=T("coarse", 1.0),
    tier_shares=(0.125, 0.5, 1.0),
)
