"""An avatar from a few key pictures, with the transitions between them morphed (Ezzat and Poggio)."""

import numpy as np

from ....codec.model.avatar import Avatar
from ....codec.speech.model import Speech
from ....codec.speech.visemes import PHONES, TICKS_PER_SECOND
from ....protocol.errors import LipwireError
from ...learning.shots import Shot, varied
from ...learning.speech.controls import build_controls
from ...tracking import face_points as points
from ..build import learn_appearance, learn_motion
from ..footage import Progress, SurveyedClip, faces_of, gather_shots
from ..tiers import in_tiers
from .morph import transition

# The phones of each of the sixteen key pictures.
KEY_PHONES = "SIL|P B M|F V|T D S Z|TH DH|W R|CH JH SH ZH|K G N L NG HH Y|IY|IH|EH EY|AE AY|AA AH|ER|UW UH|OW AO OY AW"
MAX_KEYS = 32
BETWEENS = 3
ROUNDS = 4  # of the learner. Morphs hold too little to repay more.


def pick_keys(takes: list[SurveyedClip]) -> list[Shot]:
    """For each key, the frame that best shows its phones with the head where it usually is."""
    heard = [
        take.phones[min(int(frame * TICKS_PER_SECOND / take.clip.frame_rate) + 2, len(take.phones) - 1)]
        if len(take.phones)
        else -1
        for take in takes
        for frame, face in enumerate(take.faces)
        if face is not None
    ]
    faces = faces_of(takes)
    opening, eyes, bony = (
        points.lip_opening(faces),
        points.eye_opening(faces),
        faces[:, points.at(points.RIGID)],
    )
    strayed = np.linalg.norm(bony - np.median(bony, 0), axis=2).mean(1) / points.face_width(faces)
    strayed += eyes < 0.8 * np.median(eyes)
    wanted = set()
    for place, phones in enumerate(KEY_PHONES.split("|")):
        among = np.flatnonzero(np.isin(heard, [PHONES.index(phone) for phone in phones.split()]))
        if len(among):
            aim = np.percentile(opening[among], 5 if place < 2 else 50 if place < 8 else 80)
            wanted.add(int(among[np.argmin(np.abs(opening[among] - aim) + 0.3 * strayed[among])]))
    if len(wanted) < 4:
        raise LipwireError("heard too little speech to pick key pictures; record a few sentences with sound")
    return gather_shots(takes, wanted)


def enrol_keys(keys: list[Shot], progress: Progress) -> Avatar:
    keys = [keys[place] for place in varied(np.array([key.face for key in keys]), MAX_KEYS)]
    keys.sort(key=lambda key: float(points.lip_opening(key.face)))
    # Alternately nearly shut and wide open, so that the transitions cover the mouth's whole range.
    half = (len(keys) + 1) // 2
    tour = [keys[place // 2 + half * (place % 2)] for place in range(len(keys))]
    count = max(BETWEENS, 24 // len(tour))
    tick, shots = progress("morphing", len(tour)), list[Shot]()
    for first, second in zip(tour, tour[1:] + tour[:1]):
        shots += [first, *transition(first, second, count)]
        tick()
    tick = progress("learning the model", ROUNDS + len(shots))
    run = [(shot.picture, shot.face) for shot in shots]
    draft = learn_motion(*learn_appearance(shots, tick, ROUNDS), [run], keys[0].face, tick)
    return in_tiers(draft.avatar, Speech(build_controls(draft.avatar.model.person, draft.mesh, draft.runs)))
