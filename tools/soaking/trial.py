"""What is done to one site, and what must hold meanwhile."""

import contextlib
import ftplib
import io
import random
import signal
import socket
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from station import (
    HOST,
    LINK_TIMEOUT,
    PATIENCE,
    Master,
    Station,
    connect,
    modbus_read,
    modbus_reply,
    require,
    start_iec104,
    wait_until,
)
from vendors import Vendor

# More than any listener takes.
CROWD = 70
# Seconds that a busy machine may add to a timeout.
GRACE = 3.0
# Allocators keep some of what is freed, and the journal's cache fills.
MEMORY_SLACK_KIB = 8 * 1024


class Trial:
    """The vendor's side and the platform's side are disturbed at the same time, by a thread each."""

    def __init__(self, station: Station, vendor: Vendor, seed: int) -> None:
        self.station, self.vendor = station, vendor
        self.south, self.north = (random.Random(f"{seed} {station.name} {side}") for side in "SN")
        self.master = Master(station, vendor.di)
        self.edges, self.attempts = 0, 0
        self.is_over = False
        self.confirmed: list[int] = []
        self.done: Counter[str] = Counter()
        self.memory: list[int] = []
        self.table = station.points.read_bytes()

    def begin(self) -> None:
        self.vendor.greet()
        self.traffic()
        self.descriptors = self.station.descriptors()

    def play(self, acts: Sequence[Callable[[], None]], dice: random.Random, end: float) -> None:
        """In shuffled rounds, so that even the shortest run has each act."""
        while True:
            for act in dice.sample(acts, len(acts)):
                act()
                self.done[act.__name__] += 1
                time.sleep(dice.uniform(0.2, 1.5))
                if time.monotonic() > end and all(self.done[act.__name__] for act in acts):
                    return

    def disturb_south(self, end: float) -> None:
        self.play([self.traffic] * 3 + [self.killed_peer, self.half_open, self.noisy_peer], self.south, end)
        self.is_over = True

    def disturb_north(self, end: float) -> None:
        self.play(
            [self.reload, self.garbage, self.mute_crowd, self.deaf_masters, self.clock_step], self.north, end
        )

    def traffic(self) -> None:
        for _ in range(3):
            for _ in range(self.south.randint(1, self.vendor.burst)):
                self.edges += 1
                self.vendor.send(self.edges % 2)
            wait_until(lambda: self.master.edges >= self.edges, "a DI edge was lost")
            require(self.master.edges == self.edges, "a DI edge was made up")
            served = self.station.valid_values(self.vendor.di)
            require(set(served) <= {self.edges % 2}, "an old value was served as valid")
            self.done["values served"] += len(served)
            self.command()

    def command(self) -> None:
        self.attempts += 1
        if order := self.vendor.command(self.attempts):
            status, reply = self.station.ask("PUT", f"rtus/{self.station.rtu}/points/DO/{order[0]}", order[1])
            require(status in (200, 503), f"a command got {status}: {reply}")
            self.confirmed += [order[2]] * (status == 200)
            self.check_commands()

    def check_commands(self) -> None:
        wait_until(lambda: len(self.vendor.commands) >= len(self.confirmed), "a confirmed command was lost")
        require(self.vendor.commands == self.confirmed, "a command was repeated, or sent though refused")

    def is_served_as_valid(self) -> bool:
        return self.master.is_valid or bool(self.station.valid_values(self.vendor.di))

    def outage(self, closes: bool) -> None:
        self.vendor.vanish(closes)
        wait_until(
            lambda: not self.is_served_as_valid(), "a lost peer's value is valid", LINK_TIMEOUT + GRACE
        )
        wait_until(lambda: not self.station.link_is_up(), "a lost peer's link is up", LINK_TIMEOUT + GRACE)
        self.command()
        if self.vendor.greet():
            wait_until(self.station.link_is_up, "the link did not come back")
        require(not self.is_served_as_valid(), "an old value became valid with no new data")
        self.traffic()

    def killed_peer(self) -> None:
        self.outage(closes=True)

    def half_open(self) -> None:
        self.outage(closes=False)

    def noisy_peer(self) -> None:
        self.vendor.garble(self.south.randbytes(self.south.randint(1, 600)))
        self.traffic()

    def reload(self) -> None:
        """A faulty save, then a good one that adds or removes a point before all the others."""
        station = self.station
        self.save(self.table + b"DI,x\r\n")
        require(station.ask("POST", "reload")[0] == 422, "a faulty table was not refused")
        generation = station.ask("GET", "status")[1]["generation"]
        head, row, rest = self.table.split(b"\n", 2)
        kind, _, cells = row.split(b",", 2)
        extra = b"%s,15000,%s\n" % (kind, cells) if self.done["reload"] % 2 == 0 else b""
        self.save(b"%s\n%s%s\n%s" % (head, extra, row, rest))
        if self.north.random() < 0.5:
            station.process.send_signal(signal.SIGHUP)
        wait_until(
            lambda: station.ask("GET", "status")[1]["generation"] > generation, "a save was not applied"
        )
        self.memory.append(station.memory_kib())

    def save(self, table: bytes) -> None:
        self.station.points.with_suffix(".new").write_bytes(table)
        self.station.points.with_suffix(".new").replace(self.station.points)

    def tcp_ports(self) -> list[int]:
        return [port for _, port in sorted(self.station.ports.items())]

    def garbage(self) -> None:
        for port in self.tcp_ports():
            noise = self.north.randbytes(self.north.randint(1, 5000))
            with connect(port) as stream, contextlib.suppress(ConnectionError):
                stream.sendall(noise)
        self.check_live_clients()

    def mute_crowd(self) -> None:
        """Clients that connect, and neither speak nor close."""
        with contextlib.ExitStack() as crowd:
            for port in self.tcp_ports() * CROWD:
                crowd.enter_context(connect(port))
            self.check_live_clients()

    def deaf_masters(self) -> None:
        """Clients that ask for much, and read nothing."""
        asked = {"modbus": modbus_read(self.station.rtu, 2, 20000, 2000) * 100}
        asked["http"] = b"GET /metrics HTTP/1.1\r\nHost: localhost\r\n\r\n" * 10
        asked["iec104"] = bytes.fromhex("680407000000 680E00000000 64010600FFFF00000014")
        with contextlib.ExitStack() as crowd:
            for name, requests in asked.items():
                stream = crowd.enter_context(socket.socket())
                stream.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
                stream.connect((HOST, self.station.ports[name]))
                stream.sendall(requests)
            time.sleep(self.north.choice([1, 1, 1, 18]) if self.done["deaf_masters"] else 1)
            self.check_live_clients()

    def check_live_clients(self) -> None:
        self.station.valid_values(self.vendor.di)
        start_iec104(self.station).close()
        if "rtu.4" in self.station.ports:
            self.upload()
            # This server's document refuses a second master, so a dead one holds it for its 5 s.
            wait_until(self.served_by_rtu_3, "the register server stayed locked", 5 + GRACE)

    def served_by_rtu_3(self) -> bool:
        with contextlib.suppress(ConnectionError), connect(self.station.ports["rtu.3"]) as master:
            return bool(modbus_reply(master, modbus_read(255, 4, 1, 1)))
        return False

    def upload(self) -> None:
        self.done["upload"] += 1
        with ftplib.FTP(timeout=PATIENCE) as client:
            client.connect(HOST, self.station.ports["rtu.4"])
            client.login("ats", "change-me")
            stamp = datetime.fromtimestamp(1_709_238_600 + self.done["upload"], UTC)
            trip = io.BytesIO(b"1,0101,0007,0012,0030,1,P01,1709242200,1709242230\r\n")
            client.storbinary(f"STOR /users/ISCS/TTAB/SHL15_PLA_TT_{stamp:%Y%m%d%H%M%S}.csv", trip)

    def clock_step(self) -> None:
        seconds = self.north.choice([-86400, -3600, 3600, 86400])
        self.station.step_clock(seconds)
        di = self.vendor.di
        wait_until(lambda: self.is_over or abs(self.station.clock_error(di) - seconds) < 60, "no clock step")

    def finish(self) -> str:
        self.check_commands()
        require(self.confirmed or not self.vendor.command(0), "no command went out")
        require(self.done["values served"] > 0, "no value was ever served as valid")
        require("panicked" not in self.station.log.read_text(errors="replace"), "a task panicked")
        # A file that is being watched or journalled may be open at either count.
        wait_until(lambda: self.station.descriptors() <= self.descriptors + 2, "descriptors leak")
        # The first quarter warms up.
        settled = self.memory[len(self.memory) // 4 :]
        third = len(settled) // 3 + 1
        early, late = statistics.median(settled[:third]), statistics.median(settled[-third:])
        require(late <= early + MEMORY_SLACK_KIB, f"memory grew from {early} to {late} KiB")
        size = -(-len(self.memory) // 6)
        stretches = (self.memory[start : start + size] for start in range(0, len(self.memory), size))
        course = " ".join(f"{statistics.median(stretch) / 1024:.1f}" for stretch in stretches)
        acts = ", ".join(f"{name} {count}" for name, count in sorted(self.done.items()))
        return (
            f"{self.station.name}: {self.edges} edges, {len(self.confirmed)} commands, "
            f"memory {course} MiB, "
            f"descriptors {self.descriptors} then {self.station.descriptors()}\n  {acts}"
        )
