"""Measures clips, with the work spread over this machine's cores."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import costs, curves, jobs, links, ours, signing, speech_studies, sweeps
from .curves import Point
from .jobs import Case
from .networks import Weights
from .peers import MAIN_PEER, PEERS, PLAIN_PEER
from .workers import Result, Workers, guarded

RATES, QUICK_RATES, SIGNER_RATES = [3000, 6000, 10_000, 20_000, 40_000, 64_000], [6000, 16_000], [22_000, 30_000]
DEFAULT_CAP = 30_000
SHOWN_CAP = 10_000
MAIN_PEER_RATE = 64_000  # it is swept past this rate, so that our quality has a match
OTHER_PEERS_RATE = 40_000


@dataclass(frozen=True)
class Settings:
    folder: Path
    rates: list[int]
    quick: bool
    mode: str
    with_avatar: bool
    studies: list[str]
    weights: tuple[Weights, ...]


class Runner:
    def __init__(self, settings: Settings, tick: Callable[[], None]) -> None:
        self._settings, self._workers = settings, Workers(tick)
        self._peers = [MAIN_PEER, PLAIN_PEER] if settings.quick or settings.mode == "signer" else list(PEERS)

    @staticmethod
    def jobs_per_clip(settings: Settings) -> int:
        return 30 + 2 * len(settings.rates) + len(settings.studies) + (5 if settings.quick else 2 * len(PEERS))

    async def measure_all(self, cases: list[Case]) -> list[Result]:
        with self._workers:
            return await asyncio.gather(
                *(guarded(case.name, self._measure(case, f"clip-{number}")) for number, case in enumerate(cases, 1))
            )

    async def _measure(self, case: Case, stem: str) -> Result:
        settings, run = self._settings, self._workers.run
        subject, footage = await run(jobs.plan, case, settings.mode, settings.with_avatar)
        clip = subject.clip
        tops = {name: MAIN_PEER_RATE if name in (MAIN_PEER, PLAIN_PEER) else OTHER_PEERS_RATE for name in self._peers}
        reach = max(1, max(settings.rates) / MAIN_PEER_RATE)

        def sweep(near: list[Point] | None) -> asyncio.Future:
            return asyncio.gather(
                *(run(sweeps.sweep, clip, subject.detections, n, reach * tops[n], near) for n in tops)
            )

        # A quick sweep starts before our qualities are known, and is finished once they are.
        sweeping = sweep([{"bitrate": cap, "vmaf": 0} for cap in settings.rates[:1]] if settings.quick else None)
        enrolment: Result = {"note": "Coded with no avatar."}
        if settings.with_avatar:
            subject, enrolment = await run(jobs.with_avatar, case, subject, footage, fresh=True)
        talks = clip.has_sound and settings.mode == "face"
        work = {
            "points": asyncio.gather(
                *(run(ours.measure, subject, cap, False, settings.weights) for cap in settings.rates)
            ),
            "default": run(ours.measure, subject, DEFAULT_CAP, talks),
            "links": run(links.measure_links, subject, settings.quick),
            "costs": asyncio.gather(
                *(
                    []
                    if settings.quick
                    else [
                        run(
                            costs.our_cost,
                            subject,
                            settings.rates[1 if len(settings.rates) > 2 else 0],
                            False,
                            fresh=True,
                        )
                    ]
                ),
                run(costs.our_cost, subject, DEFAULT_CAP, talks, fresh=True),
                *(run(costs.peer_cost, subject, name, fresh=True) for name in self._peers if name != MAIN_PEER),
            ),
            "studies": asyncio.gather(*(run(jobs.study, name, subject, footage) for name in settings.studies)),
            "peers": sweeping,
        }
        if talks and subject.avatar_file and not settings.quick:
            work["voice"] = run(speech_studies.voice, subject)
        result = dict(zip(work, await asyncio.gather(*work.values())))
        if settings.quick:
            result["peers"] = await sweep(result["points"])
        result["studies"] = dict(zip(settings.studies, result["studies"]))
        result["peers"] = {name: curves.envelope(points) for name, points in zip(self._peers, result["peers"])}
        result |= {"size": clip.size, "frames": len(subject.detections), "frame_rate": float(clip.frame_rate)}
        result |= {"enrolment": enrolment, "avatar_bytes": len(subject.avatar_file or b""), "has_sound": talks}
        result["mode"] = settings.mode
        _compare(result)
        await self._add_distances(subject, result)
        if settings.mode == "signer":
            rates = [point["bitrate"] for point in result["points"]]
            for point, best in zip(result["points"], await run(signing.peer_scores, clip, subject.detections, rates)):
                point["main_peer_at_this_rate"] |= best
        shown = min(result["points"], key=lambda point: abs(point["cap"] - SHOWN_CAP))
        if rivals := result["peers"][MAIN_PEER]:
            rival = next((point for point in rivals if point["bitrate"] >= 0.95 * shown["bitrate"]), rivals[-1])
            result["showcase"] = await run(jobs.showcase, subject, shown, rival, settings.folder, stem)
        return result

    async def _add_distances(self, subject: ours.Subject, result: Result) -> None:
        run, weights, points = self._workers.run, self._settings.weights, result["points"]
        theirs = [(name, point) for name, curve in result["peers"].items() for point in curve]
        found = await asyncio.gather(
            *(run(jobs.compared_by_dists, subject, point, weights) for point in points),
            *(run(jobs.peer_distances, subject, name, point, weights) for name, point in theirs),
        )
        for point, more in zip([*points, *(point for _, point in theirs)], found):
            point |= more


def _compare(result: Result) -> None:
    main = result["peers"][MAIN_PEER]
    for point in result["points"]:
        point["saving"] = {name: curves.saving(point, curve) for name, curve in result["peers"].items()}
        point["payback_seconds"] = curves.payback_seconds(point, main, result["avatar_bytes"])
        measures = (
            "vmaf",
            "face_vmaf",
            "vmaf_neg",
            "landmark_error",
            "face_psnr",
            "hands_found",
            "hand_error",
            "hand_psnr",
        )
        point["main_peer_at_this_rate"] = {name: curves.score_at(main, point["bitrate"], name) for name in measures}
    result["bd_rate"] = {name: curves.bd_rate(result["points"], curve) for name, curve in result["peers"].items()}
