"""Two network namespaces joined by a simulated link, which counts the IP bytes on their interfaces."""

import ctypes
import fcntl
import heapq
import os
import secrets
import select
import shutil
import socket
import struct
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from lipwire.apps.system.link import Conditions, Link

ADDRESSES = ("10.77.0.1", "10.77.0.2")
TUNSETIFF, TUN_WITHOUT_INFO = 0x400454CA, 0x1001
SO_TIMESTAMPNS, EVERY_PROTOCOL = 35, 3


def available():
    return bool(shutil.which("ip")) and os.geteuid() == 0 and os.path.exists("/dev/net/tun")


class Namespaces:
    def __enter__(self):
        self.names = [f"lw{secrets.token_hex(3)}{side}" for side in "ab"]
        self._clock_offset = time.time() - time.monotonic()
        self.sent = [[], []]  # for each side, the time and size of every IP packet that it put out
        self.devices = [self._make(name, side) for side, name in enumerate(self.names)]
        self._captures = [self._capture(side) for side in (0, 1)]
        self.set(Conditions())
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._forward)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for name, device, capture in zip(self.names, self.devices, self._captures):
            capture.close()
            os.close(device)
            subprocess.run(["ip", "netns", "delete", name], check=True)

    def set(self, conditions, seed=0):
        self.links = [Link(conditions, 2 * seed + side) for side in (1, 2)]

    def move(self, side):
        """Gives that side another address, as a change of network does."""
        name, address = self.names[side], f"10.77.0.{101 + side}/24"
        for command in (f"-n {name} address flush dev {name}", f"-n {name} address add {address} dev {name}"):
            subprocess.run(["ip", *command.split()], check=True)

    def inside(self, side):
        return "ip", "netns", "exec", self.names[side]

    def connect(self, side, port):
        """A TCP connection to that side's loopback."""
        return self._socket_in(side, lambda: socket.create_connection(("127.0.0.1", port)))

    def _socket_in(self, side, make):
        """A socket stays in the namespace of the thread that made it."""

        def inside():
            with open(f"/run/netns/{self.names[side]}") as namespace:
                if ctypes.CDLL(None).setns(namespace.fileno(), 0):
                    raise OSError("cannot enter the namespace")
            return make()

        with ThreadPoolExecutor(1) as thread:
            return thread.submit(inside).result()

    def peak_bitrate(self, side, since):
        sent = [(at, size) for at, size in self.sent[side] if at >= since]
        return max(
            4 * sum(size for at, size in sent[first : first + 400] if at < start + 2)
            for first, (start, _) in enumerate(sent)
        )

    def _make(self, name, side):
        device = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", name.encode(), TUN_WITHOUT_INFO))
        for command in (
            f"netns add {name}",
            f"link set {name} netns {name}",
            f"-n {name} link set {name} addrgenmode none",
            f"-n {name} address add {ADDRESSES[side]}/24 dev {name}",
            f"-n {name} link set {name} up",
            f"-n {name} link set lo up",
        ):
            subprocess.run(["ip", *command.split()], check=True)
        return device

    def _capture(self, side):
        """The kernel stamps each packet as it leaves. On a busy machine, our own thread would stamp it late."""
        capture = self._socket_in(side, lambda: socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM))
        capture.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        capture.bind((self.names[side], EVERY_PROTOCOL))
        return capture

    def _count(self, side):
        packet, stamps, _, address = self._captures[side].recvmsg(65536, 64)
        if address[2] == socket.PACKET_OUTGOING:
            seconds, nanoseconds = struct.unpack("qq", stamps[0][2])
            self.sent[side].append((seconds + nanoseconds / 1e9 - self._clock_offset, len(packet)))

    def _forward(self):
        in_flight = []
        while not self._stop.is_set():
            wait = min(0.1, max(0, in_flight[0][0] - time.monotonic())) if in_flight else 0.1
            for device in select.select([*self.devices, *self._captures], [], [], wait)[0]:
                if device in self._captures:
                    self._count(self._captures.index(device))
                    continue
                side, packet, now = self.devices.index(device), os.read(device, 65536), time.monotonic()
                if (arrival := self.links[side].arrival(now, len(packet))) is not None:
                    heapq.heappush(in_flight, (arrival, 1 - side, packet))
            while in_flight and in_flight[0][0] <= time.monotonic():
                _, side, packet = heapq.heappop(in_flight)
                os.write(self.devices[side], packet)
