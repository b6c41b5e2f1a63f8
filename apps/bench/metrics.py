"""Scores decoded pictures and sound against their source. Only a few numbers a frame are kept."""

import warnings
from collections.abc import Iterable

import cv2
import numpy as np
from scipy.signal import correlate

from ...codec.picture import Picture, Size
from ...protocol.packet import SAMPLE_RATE
from ...sender.tracking import face_points as points
from ...sender.tracking.vision import FaceFinder, HandFinder
from .detections import Detections
from .periods import Samples
from .vmaf import NEG_MODEL, SPARSE_STEP, FaceVmaf, Vmaf, ssim

MAX_LAG_FRAMES = 10
SOUND_SECONDS = 60  # STOI and the sound's lag are taken over the first minute
HAND_MATCH = 0.12  # of the frame's height: a hand found further off is not the same hand
Scores = dict[str, float | None]


def psnr(mean_square: float) -> float:
    return float(10 * np.log10(255**2 / max(mean_square, 255**2 * 1e-10)))


def region_error(reference: Picture, coded: Picture, vertices: np.ndarray, grow: float = 0.0) -> float:
    """The mean squared luma error in the box around these points."""
    low, high = vertices[:, :2].min(0) - grow, vertices[:, :2].max(0) + grow
    (left, top), (right, bottom) = (edge.clip(0, reference.size).astype(int) for edge in (low, high))
    a, b = (picture.y[top:bottom, left:right] for picture in (reference, coded))
    return cv2.norm(a, b, cv2.NORM_L2SQR) / a.size if a.size else np.nan


def hull_error(reference: Picture, coded: Picture, vertices: np.ndarray) -> float:
    mask = cv2.fillConvexPoly(np.zeros_like(coded.y), cv2.convexHull(vertices[:, :2].astype(np.int32)), 1)
    return cv2.norm(reference.y, coded.y, cv2.NORM_L2SQR, mask) / mask.sum() if mask.any() else np.nan


def mouth_error(reference: Picture, coded: Picture, face: np.ndarray) -> float:
    return region_error(reference, coded, face[points.at(points.LIPS)], 0.05 * float(points.face_width(face)))


def landmark_error(source: np.ndarray, decoded: np.ndarray | None) -> float:
    """The mean error of all the face's landmarks, in distances between the eyes. A face that is lost counts as 1."""
    if decoded is None:
        return 1.0
    eyes = np.linalg.norm(source[[33, 133]].mean(0) - source[[263, 362]].mean(0))
    return min(1.0, float(np.linalg.norm((decoded - source)[:, :2], axis=1).mean() / eyes))


def correlation(first: np.ndarray, second: np.ndarray) -> float | None:
    known = ~np.isnan(first + second)
    if known.sum() < 3 or min(first[known].std(), second[known].std()) < 1e-9:
        return None
    return float(np.corrcoef(first[known], second[known])[0, 1])


def lag(reference: np.ndarray, delayed: np.ndarray) -> int | None:
    """By how many frames one series trails the other."""
    count, reach = len(reference), min(MAX_LAG_FRAMES, len(reference) // 3)
    fits = {
        shift: correlation(
            reference[max(0, -shift) : count - max(0, shift)], delayed[max(0, shift) : count + min(0, shift)]
        )
        for shift in range(-reach, reach + 1)
    }
    return max((shift for shift in fits if fits[shift] is not None), key=lambda shift: fits[shift] or 0, default=None)


def _mean(values: list[float]) -> float | None:
    known = [value for value in values if not np.isnan(value)]
    return float(np.mean(known)) if known else None


def signing_scores(references: Iterable[Picture], coded: Iterable[Picture], detections: Detections) -> Scores:
    """Two of `Scorer`'s figures, without its cost."""
    errors: dict[str, list[float]] = {"hand_psnr": [], "face_psnr": []}
    for reference, picture, face, hands in zip(references, coded, detections.faces(), detections.hands or ()):
        errors["hand_psnr"] += [hull_error(reference, picture, hand) for hand in hands]
        errors["face_psnr"] += [] if face is None else [hull_error(reference, picture, face)]
    return {name: None if (mean := _mean(values)) is None else psnr(mean) for name, values in errors.items()}


def _timed(values: Iterable[float], step: int, frame_rate: float) -> list[tuple[float, float]]:
    return [(n * step / frame_rate, float(value)) for n, value in enumerate(values) if not np.isnan(value)]


def samples_of(
    measure: str, pairs: Iterable[tuple[Picture, Picture]], size: Size, detections: Detections, frame_rate: float
) -> list[tuple[float, float]]:
    """One of `Scorer.samples`, without the cost of the rest."""
    if measure == "landmark_error":
        faces, errors = FaceFinder(), []
        for number, (_, coded) in enumerate(pairs):
            found, real = (faces.find if number else faces.find_afresh)(coded), detections.landmarks(number)
            errors.append(np.nan if real is None else landmark_error(real, found))
        return _timed(errors, 1, frame_rate)
    if measure == "face_vmaf":
        on_face = FaceVmaf(size, detections.face_side or 0)
        for number, pair in enumerate(pairs):
            on_face.add(*pair, detections.landmarks(number))
        return _timed(on_face.scores(), SPARSE_STEP, frame_rate)
    on_frame = Vmaf(size, SPARSE_STEP)
    for pair in pairs:
        on_frame.add(*pair)
    return _timed(on_frame.scores(), SPARSE_STEP, frame_rate)


class Scorer:
    def __init__(
        self, size: tuple[int, int], detections: Detections, landmarks: bool = True, vmaf: bool = True, step: int = 1
    ) -> None:
        """`step` is for whole-frame VMAF. The other kinds always take one frame in five."""
        self._detections, self._vmaf = detections, Vmaf(size, step) if vmaf else None
        self._step = step
        self._neg = Vmaf(size, SPARSE_STEP, NEG_MODEL) if vmaf else None
        self._face_vmaf = FaceVmaf(size, detections.face_side) if vmaf and detections.face_side else None
        self._faces = FaceFinder() if landmarks else None
        self._hands = HandFinder(careful=True) if detections.hands is not None else None
        names = "error ssim face mouth flicker lips distortion hand_found hand_error hand_square"
        names += " opening coded_opening motion coded_motion"
        self._series: dict[str, list[float]] = {name: [] for name in names.split()}
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self.vmaf_by_frame = self.face_vmaf_by_frame = np.zeros(0)

    def add(self, reference: Picture, coded: Picture) -> None:
        number = len(self._series["error"])
        landmarks = self._detections.landmarks(number)
        face = points.on_mesh(landmarks)
        for vmaf in filter(None, (self._vmaf, self._neg)):
            vmaf.add(reference, coded)
        if self._face_vmaf:
            self._face_vmaf.add(reference, coded, landmarks)
        row = {
            "error": cv2.norm(reference.y, coded.y, cv2.NORM_L2SQR) / coded.y.size,
            "ssim": ssim(reference.y, coded.y),
        }
        if self._last is not None:
            change, coded_change = (
                cv2.subtract(p.y, q, dtype=cv2.CV_16S) for p, q in zip((reference, coded), self._last)
            )
            row["motion"], row["coded_motion"] = (cv2.norm(c, cv2.NORM_L1) / c.size for c in (change, coded_change))
            row["flicker"] = float(np.maximum(np.abs(coded_change) - np.abs(change), 0).mean())
        self._last = reference.y, coded.y
        found_landmarks = (self._faces.find if number else self._faces.find_afresh)(coded) if self._faces else None
        found = points.on_mesh(found_landmarks)
        if self._faces and landmarks is not None:
            row["distortion"] = landmark_error(landmarks, found_landmarks)
        if face is not None:
            row["face"], row["mouth"] = region_error(reference, coded, face), mouth_error(reference, coded, face)
            if self._hands:  # a signer's background is cut away, so the box's corners must not count
                row["face"] = hull_error(reference, coded, face)
        if face is not None and found is not None:
            row["opening"], row["coded_opening"] = (float(points.lip_opening(each)) for each in (face, found))
            missed = np.linalg.norm((found - face)[points.at(points.LIPS), :2], axis=1).mean()
            row["lips"] = 100 * missed / points.face_width(face)
        for name, series in self._series.items():
            if not name.startswith("hand"):
                series.append(row.get(name, np.nan))
        if self._hands and self._detections.hands is not None and number < len(self._detections.hands):
            self._match_hands(self._detections.hands[number], self._hands.find(coded), coded.size[1])
            self._series["hand_square"] += [
                hull_error(reference, coded, hand) for hand in self._detections.hands[number]
            ]

    def _match_hands(self, real: list[np.ndarray], found: list[np.ndarray], height: int) -> None:
        for hand in real:
            distance = min((float(np.linalg.norm(hand - other, axis=1).mean()) for other in found), default=np.inf)
            self._series["hand_found"].append(100.0 if distance < HAND_MATCH * height else 0.0)
            self._series["hand_error"].append(100 * distance / height if distance < HAND_MATCH * height else np.nan)

    def scores(self) -> Scores:
        series = {name: np.array(values) for name, values in self._series.items()}
        means = {name: _mean(values) for name, values in self._series.items()}
        self.vmaf_by_frame = self._vmaf.scores() if self._vmaf else self.vmaf_by_frame
        self.face_vmaf_by_frame = self._face_vmaf.scores() if self._face_vmaf else self.face_vmaf_by_frame
        distortions = series["distortion"][~np.isnan(series["distortion"])]
        errors = {"psnr": means["error"], "face_psnr": means["face"], "mouth_psnr": means["mouth"]}
        scores: Scores = {name: None if error is None else psnr(error) for name, error in errors.items()}
        return scores | {
            "vmaf": _mean(self.vmaf_by_frame.tolist()),
            "face_vmaf": _mean(self.face_vmaf_by_frame.tolist()),
            "vmaf_neg": _mean(self._neg.scores().tolist()) if self._neg else None,
            "landmark_error": float(np.percentile(distortions, 95)) if len(distortions) else None,
            "ssim": means["ssim"],
            "flicker": means["flicker"],
            "lip_error": means["lips"],
            "lip_correlation": correlation(series["opening"], series["coded_opening"]),
            "lip_lag": lag(series["opening"], series["coded_opening"]),
            "picture_lag": lag(series["motion"], series["coded_motion"]),
            "hands_found": means["hand_found"],
            "hand_error": means["hand_error"],
            "hand_psnr": None if means["hand_square"] is None else psnr(means["hand_square"]),
        }

    def samples(self, frame_rate: float) -> Samples:
        """After `scores`."""
        series = {
            "vmaf": (self._step, self.vmaf_by_frame),
            "face_vmaf": (SPARSE_STEP, self.face_vmaf_by_frame),
            "landmark_error": (1, np.array(self._series["distortion"])),
        }
        return {name: _timed(values, step, frame_rate) for name, (step, values) in series.items()}

    def by_second(self, frame_rate: float) -> dict[str, list[float]]:
        """After `scores`."""
        seconds = max(1, round(len(self._series["error"]) / frame_rate))
        series = {"vmaf_by_second": self.vmaf_by_frame, "face_vmaf_by_second": self.face_vmaf_by_frame}
        return {
            name: [round(float(part.mean()), 1) for part in np.array_split(scores, min(seconds, len(scores)))]
            for name, scores in series.items()
            if len(scores)
        }


def sound_scores(reference: np.ndarray, decoded: np.ndarray) -> Scores:
    """STOI, and the seconds by which the decoded sound trails."""
    from pystoi import stoi

    count = min(len(reference), len(decoded), SOUND_SECONDS * SAMPLE_RATE)
    reference, decoded = reference[:count], decoded[:count]
    if count < SAMPLE_RATE or min(reference.std(), decoded.std()) < 1e-6:
        return {"stoi": None, "sound_lag": None}
    envelopes = [np.abs(sound) - np.abs(sound).mean() for sound in (decoded, reference)]
    with warnings.catch_warnings(action="ignore"):
        clarity = float(stoi(reference, decoded, SAMPLE_RATE))
    return {"stoi": clarity, "sound_lag": float(correlate(*envelopes).argmax() - count + 1) / SAMPLE_RATE}
