"""The other end of each site, written from its documents. Each drives one DI."""

import binascii
import contextlib
import socket
import struct
from abc import ABC, abstractmethod

from station import HOST, Station, read, wait_until


class Vendor(ABC):
    di: int
    # The most edges that it can send without waiting.
    burst = 20

    def __init__(self) -> None:
        self.commands: list[int] = []

    @abstractmethod
    def run(self) -> None:
        """Listens for ever."""

    @abstractmethod
    def send(self, bit: int) -> None: ...

    @abstractmethod
    def garble(self, noise: bytes) -> None: ...

    def vanish(self, closes: bool) -> None:
        """Dies, or with its connections left open only falls silent."""

    def greet(self) -> bool:
        """Comes back, and says whether it could bring the link up without sending the DI."""
        return False

    def command(self, serial: int) -> tuple[int, int, int] | None:
        """A DO, a value for it, and what it then adds to `commands`."""
        return None


class Listening(Vendor):
    def __init__(self, station: Station) -> None:
        super().__init__()
        self.listener = socket.create_server((HOST, 0))
        self.streams: list[socket.socket] = []
        self.state = "alive"
        station.keys["connect"] = f"{HOST}:{self.listener.getsockname()[1]}"

    def run(self) -> None:
        while True:
            stream = self.listener.accept()[0]
            if self.state == "dead":
                stream.close()
                continue
            self.streams = [*self.streams[-3:], stream]
            with contextlib.suppress(OSError):
                self.serve(stream)

    @abstractmethod
    def serve(self, stream: socket.socket) -> None: ...

    def vanish(self, closes: bool) -> None:
        self.state = "dead" if closes else "silent"
        if closes:
            self.hang_up()

    def hang_up(self) -> None:
        streams, self.streams = self.streams, []
        for stream in streams:
            with contextlib.suppress(OSError):
                stream.shutdown(socket.SHUT_RDWR)


class Zhuzhou(Listening):
    di = 601

    def serve(self, stream: socket.socket) -> None:
        while stream.recv(4096):
            pass

    def frame(self, data: bytes) -> None:
        covered = struct.pack("<HBBHB", 0, 1, 1, len(data) + 1, 1) + data
        crc = binascii.crc_hqx(covered, 0).to_bytes(2, "little")
        self.streams[-1].sendall(b"\xef\xef" + covered + crc + b"\xfd\xfd")

    def send(self, bit: int) -> None:
        self.frame(bytes([6, 0, 2, 5, 0, bit, 0, 0, 0, 0]))

    def garble(self, noise: bytes) -> None:
        """The noise may have been a change of state, so the site must connect again to hear it."""
        garbled = self.streams[-1]
        garbled.sendall(noise)
        wait_until(lambda: self.streams[-1] is not garbled, "the site did not recover from noise")

    def greet(self) -> bool:
        self.hang_up()
        self.state = "alive"
        wait_until(lambda: self.streams, "the site did not connect again")
        self.frame(b"\x01\x00\xff\xff\xff\xff")
        return True


class Shl15(Listening):
    """A Modbus device with one train, which is planned or not."""

    di, burst = 201, 1

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        station.keys.update(poll_ms="500", reply_timeout_ms="3000")
        self.registers, self.noise = bytearray(2 * 4000), b""
        self.registers[3] = 1

    def serve(self, stream: socket.socket) -> None:
        while True:
            number, _, _, unit, function, first, count = struct.unpack(">HHHBBHH", read(stream, 12))
            reply = struct.pack(">HHHBBB", number, 0, 3 + 2 * count, unit, function, 0)
            noise, self.noise = self.noise, b""
            if self.state == "alive":
                stream.sendall(noise or reply + self.registers[2 * first : 2 * (first + count)])

    def send(self, bit: int) -> None:
        self.registers[4 + 47] = bit << 1
        self.state = "alive"

    def garble(self, noise: bytes) -> None:
        self.noise = noise


class Datagrams(Vendor):
    def __init__(self, station: Station, networks: list[str]) -> None:
        super().__init__()
        self.sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in networks]
        # The site's ports are held until ours are chosen, so that all differ.
        holders = [socket.socket(type=socket.SOCK_DGRAM) for _ in networks]
        for unbound in self.sockets + holders:
            unbound.bind((HOST, 0))
        self.targets = [holder.getsockname() for holder in holders]
        for holder in holders:
            holder.close()
        del station.ports[station.keys.name]
        for suffix, own, (_, port) in zip(networks, self.sockets, self.targets, strict=True):
            station.keys[f"listen{suffix}"] = f"{HOST}:{port}"
            station.keys[f"peers{suffix}"] = f"{HOST}:{own.getsockname()[1]}"

    def run(self) -> None:
        while True:
            self.hear(self.sockets[0].recv(65536))

    @abstractmethod
    def hear(self, frame: bytes) -> None: ...

    def transmit(self, datagram: bytes) -> None:
        for own, target in zip(self.sockets, self.targets, strict=True):
            own.sendto(datagram, target)

    def garble(self, noise: bytes) -> None:
        self.transmit(noise)


class Tias(Datagrams):
    di = 101

    def __init__(self, station: Station) -> None:
        super().__init__(station, ["", "_b"])
        self.number = 0

    def frame(self, code: bytes, data: bytes) -> None:
        inner = b"\x01\x20\x10" + code + struct.pack("<4xHHH", 1, 2, len(data)) + data
        inner += binascii.crc_hqx(data, 0).to_bytes(2, "little")
        self.number += 1
        head = (0xEB90, 3, 1, 3, 2, self.number, 1, len(inner) + 7, 1, 0, len(inner))
        self.transmit(struct.pack("<HBHBHIBHBHH", *head) + inner)

    def send(self, bit: int) -> None:
        self.frame(b"\x10\x11", struct.pack("<BIBI6B", 1, 1, 1, 101, 0, 0, bit, 0, 0, 0))

    def greet(self) -> bool:
        self.frame(b"\0\0", b"")
        return True

    def command(self, serial: int) -> tuple[int, int, int]:
        return 1 + serial % 2, 1, 101 + serial % 2

    def hear(self, frame: bytes) -> None:
        if frame[23:25] == b"\x10\x30":
            self.commands.append(int.from_bytes(frame[36:40], "little"))


class Loco6a(Datagrams):
    di = 1

    def __init__(self, station: Station) -> None:
        super().__init__(station, [""])

    def frame(self, data: bytes) -> None:
        frame = b"\xaa\xaa" + (len(data) + 5).to_bytes(2, "little") + data
        self.transmit(frame + bytes([sum(frame) % 256]))

    def send(self, bit: int) -> None:
        working = b"\x01" if bit else b"\x04"  # Neutral, or forward; 0 would mean "not available".
        self.frame(bytes.fromhex("03 8F876261 40E201 5700 2020464B F50100 D204") + working + bytes(39))

    def greet(self) -> bool:
        self.frame(b"\x01\x0b\x23")
        return True

    def command(self, serial: int) -> tuple[int, int, int]:
        return 1, 65536 + serial % 65536, serial % 65536

    def hear(self, frame: bytes) -> None:
        self.commands.append(int.from_bytes(frame[7:9], "little"))
