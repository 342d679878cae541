"""One running site, and the ways in which a platform reads it."""

import configparser
import contextlib
import http.client
import json
import os
import socket
import struct
import subprocess
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

HOST = "127.0.0.1"
TOKEN = "soak"
# Seconds. Long, as the machine may be busy; nothing waits this long unless it has failed.
PATIENCE = 20.0
LINK_TIMEOUT = 4.0


class Broken(Exception):
    """An invariant does not hold."""


def require(holds: object, fault: str) -> None:
    if not holds:
        raise Broken(fault)


def wait_until(holds: Callable[[], object], fault: str, seconds: float = PATIENCE) -> None:
    deadline = time.monotonic() + seconds
    while True:
        is_late = time.monotonic() > deadline
        if holds():
            return
        require(not is_late, fault)
        time.sleep(0.05)


def connect(port: int) -> socket.socket:
    return socket.create_connection((HOST, port), PATIENCE)


def read(stream: socket.socket, count: int) -> bytes:
    data = b""
    while len(data) < count:
        more = stream.recv(count - len(data))
        if not more:
            raise ConnectionError("the other end closed")
        data += more
    return data


def modbus_read(unit: int, function: int, address: int, count: int) -> bytes:
    return struct.pack(">HHHBBHH", 1, 0, 6, unit, function, address, count)


def modbus_reply(stream: socket.socket, request: bytes) -> bytes:
    stream.sendall(request)
    return read(stream, int.from_bytes(read(stream, 7)[4:6]) - 1)


class Station:
    """A sample site on free ports, with its ATS table as CSV files that can be edited."""

    def __init__(self, name: str, table: str, rtu: int, binary: Path, work: Path) -> None:
        self.name, self.rtu, self.binary, self.folder = name, rtu, binary, work / name
        self.config, self.log = self.folder / f"cfg/{name}.ini", self.folder / "log"
        self.points, self.clock = self.folder / "cfg/table/Points.csv", self.folder / "clock"
        self.ports: dict[str, int] = {}
        self.reserved: list[socket.socket] = []
        workbook = self.folder / f"pointmaps/{table}.xlsx"
        for command in (["init", self.folder, "--site", name], ["convert", workbook, self.points.parent]):
            subprocess.run([binary, *map(str, command)], check=True, capture_output=True)
        self.ini = configparser.ConfigParser(inline_comment_prefixes=";", interpolation=None)
        self.ini.read(self.config, encoding="utf-8")
        self.keys = self.ini[f"rtu.{rtu}"]
        self.keys.update(table="table", timeout_ms=str(int(LINK_TIMEOUT * 1000)))
        self.ini.read_dict({"http": {"token": TOKEN}, "iec104": {}})
        for section in {section for section in self.ini if "listen" in self.ini[section]} | {"iec104"}:
            self.ini[section]["listen"] = f"{HOST}:{self.free_port(section)}"

    def free_port(self, name: str) -> int:
        """It stays bound, and so out of the hands of outgoing connections, but the site can take it."""
        holder = socket.socket()
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        self.reserved.append(holder)
        self.ports[name] = holder.getsockname()[1]
        return self.ports[name]

    def start(self, faketime: str, running: contextlib.ExitStack) -> None:
        with self.config.open("w", encoding="utf-8") as file:
            self.ini.write(file)
        self.step_clock(0)
        # Only this process sees the steps, and only on its wall clock.
        clock = {"LD_PRELOAD": faketime, "FAKETIME_TIMESTAMP_FILE": str(self.clock)}
        clock |= {"FAKETIME_CACHE_DURATION": "1", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
        with self.log.open("wb") as log:
            command = [str(self.binary), "run", str(self.config)]
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | clock)
        running.callback(self.process.wait)
        running.callback(self.process.kill)
        wait_until(lambda: "started" in self.log.read_text(errors="replace"), f"{self.name} did not start")

    def step_clock(self, seconds: int) -> None:
        self.clock.with_suffix(".new").write_text(f"{seconds:+d}\n")
        self.clock.with_suffix(".new").replace(self.clock)

    def ask(self, method: str, path: str, value: int | None = None) -> tuple[int, Any]:
        client = http.client.HTTPConnection(HOST, self.ports["http"], timeout=PATIENCE)
        try:
            body = None if value is None else json.dumps({"value": value})
            client.request(method, f"/api/{path}", body, {"Authorization": f"Bearer {TOKEN}"})
            reply = client.getresponse()
            return reply.status, json.load(reply)
        finally:
            client.close()

    def clock_error(self, di: int) -> float:
        """By how much the time of the DI's last change is ahead of our clock."""
        changed = self.ask("GET", f"rtus/{self.rtu}/points/DI/{di}")[1]["time"]
        return datetime.fromisoformat(changed).timestamp() - time.time()

    def link_is_up(self) -> bool:
        rtus = self.ask("GET", "status")[1]["rtus"]
        return any(rtu["rtu"] == self.rtu and rtu["link"] == "up" for rtu in rtus)

    def valid_values(self, di: int) -> list[int]:
        """What HTTP and Modbus serve as valid, each on a new connection."""
        point = self.ask("GET", f"rtus/{self.rtu}/points/DI/{di}")[1]
        values = [point["value"]] if point["quality"] == "good" else []
        with connect(self.ports["modbus"]) as master:
            valid = modbus_reply(master, modbus_read(self.rtu, 2, 20000 + di - 1, 1))
            value = modbus_reply(master, modbus_read(self.rtu, 2, di - 1, 1))
        return values + ([value[2]] if valid == b"\x02\x01\x01" and value[0] == 2 else [])

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def memory_kib(self) -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("RssAnon:")[1].split()[0])


class Master:
    """An IEC 104 master that stays connected and counts the edges of one DI."""

    def __init__(self, station: Station, di: int) -> None:
        self.rtu, self.di = station.rtu, di
        self.edges, self.value, self.is_valid = 0, 0, False
        self.stream = start_iec104(station)
        self.stream.settimeout(None)

    def run(self) -> None:
        while True:
            frame = read(self.stream, read(self.stream, 2)[1])
            if frame[0] == 0x43:
                self.stream.sendall(b"\x68\x04\x83\0\0\0")
            if frame[0] & 1:
                continue
            following = (int.from_bytes(frame[:2], "little") + 2) % 65536
            self.stream.sendall(b"\x68\x04\x01\0" + following.to_bytes(2, "little"))
            if frame[4] == 30 and frame[8] == self.rtu:
                for address, flags in struct.iter_unpack("<3sB7x", frame[10:]):
                    if int.from_bytes(address, "little") == self.di:
                        self.hear(flags)

    def hear(self, flags: int) -> None:
        self.is_valid = not flags & 0x80
        if self.is_valid and flags & 1 != self.value:
            self.value, self.edges = flags & 1, self.edges + 1


def start_iec104(station: Station) -> socket.socket:
    stream = connect(station.ports["iec104"])
    stream.sendall(b"\x68\x04\x07\0\0\0")
    require(read(stream, 6) == b"\x68\x04\x0b\0\0\0", "STARTDT was not confirmed")
    return stream
