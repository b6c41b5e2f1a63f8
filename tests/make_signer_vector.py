"""Makes the conformance vector for a signer's early pictures, from generated material. Once released, it is not remade.

python tests/make_signer_vector.py
"""

import json
from fractions import Fraction

import numpy as np
from lipwire.protocol.packet import MOST_EARLY_PACKETS, Packet, frames_of, write_end, write_packet
from lipwire.protocol.stream import Header, write_header
from lipwire.protocol.wire import sized
from lipwire.sender.residual.lookahead import LookaheadCoder
from support import drifting
from vectors_check import SIGNER, signer_facts

SIZE, RATE, FRAMES, LOST = (96, 64), Fraction(30000, 1001), 100, 7
KEYS = {0: (0, 0, 255, 255), 21: (64, 0, 192, 255), 60: (0, 0, 255, 255)}


def make_stream():
    """Three runs, one in a window and cut off by a lost packet, and a pause between the last two."""
    coder, packets = LookaheadCoder(60), []
    for frame in range(FRAMES):
        if frame in KEYS:
            coder.start(frame, KEYS[frame], drifting(frame, SIZE if frame != 21 else (48, 64)))
        elif 55 <= frame < 60:
            coder.stop()
        else:
            coder.add(frame, drifting(frame, SIZE if not 21 < frame < 60 else (48, 64)), np.full(9, 1e4), 3.6)
    coder.stop()
    for index in range(28):
        most = sum(each.frame < frames_of(index + MOST_EARLY_PACKETS // 2, RATE).stop for each in coder.queue._waiting)
        share = sum(len(each.data) for each in list(coder.queue._waiting)[:most]) / 2
        pixels = coder.queue.section(2000, share, frames_of(index, RATE).stop)
        end = write_end(FRAMES - frames_of(index, RATE).start, 0) if index == 27 else None
        packets.append(write_packet(Packet(index, end=end, pixels=pixels)))
    del packets[LOST]
    return write_header(Header(SIZE, RATE, "signer", sound=False, version=2)) + b"".join(map(sized, packets))


if __name__ == "__main__":
    SIGNER.with_suffix(".lw").write_bytes(make_stream())
    SIGNER.with_suffix(".json").write_text(json.dumps(signer_facts()) + "\n")
