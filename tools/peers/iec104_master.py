"""c104 as the master of the site that tools/interop.d/iec104.sh runs. It prints what it saw.

usage: iec104_master.py IEC104_PORT MODBUS_PORT
"""

import socket
import struct
import sys
import time
from collections.abc import Callable

import c104

DIS, AIS, BURST = 15_000, 5_000, 5_000
AI_BASE, DO_BASE = 0x4000, 0x6000
TIMED_SINGLE_POINT, TIMED_OBJECT_BYTES = 30, 11

changes: list[tuple[int, int]] = []


def on_frame(connection: c104.Connection, data: bytes) -> None:
    """c104 keeps one type for each address, so time-tagged changes reach only this hook."""
    if len(data) > 6 and data[6] == TIMED_SINGLE_POINT:
        for at in range(12, len(data), TIMED_OBJECT_BYTES):
            changes.append((int.from_bytes(data[at : at + 3], "little"), data[at + 3]))


def on_new_point(client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type) -> None:
    station.add_point(io_address=io_address, type=point_type)


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 120
    while not holds():
        if time.monotonic() > deadline:
            sys.exit(f"waited in vain until {what}")
        time.sleep(0.05)


def write(platform: socket.socket, pdu: bytes) -> None:
    platform.sendall(struct.pack(">HHHB", 1, 0, len(pdu) + 1, 1) + pdu)
    if platform.recv(12)[7] != pdu[0]:
        sys.exit("a Modbus write was refused")


def fill(platform: socket.socket) -> None:
    """Each odd DI becomes 1, and AI n becomes n."""
    for first in range(0, DIS, 1000):
        write(platform, struct.pack(">BHHB", 15, first, 1000, 125) + b"\x55" * 125)
    for first in range(0, AIS, 50):
        write(platform, struct.pack(">BHHB50f", 16, 2 * first, 100, 200, *range(first + 1, first + 51)))


def is_right(point: c104.Point) -> bool:
    address = point.io_address
    wanted = address - AI_BASE if address > AI_BASE else address % 2
    return bool(point.value == wanted and point.quality == c104.Quality())


def main() -> None:
    platform = socket.create_connection(("127.0.0.1", int(sys.argv[2])), timeout=30)
    fill(platform)
    client = c104.Client(command_timeout_ms=120_000)
    client.on_new_point(on_new_point)
    connection = client.add_connection("127.0.0.1", int(sys.argv[1]), c104.Init.NONE)
    assert connection
    connection.on_receive_raw(on_frame)
    forwarded, device = connection.add_station(1), connection.add_station(2)
    assert forwarded and device
    client.start()
    wait_until("it has connected", lambda: connection.is_connected)
    # About once in 70 starts, c104 connects and never sends its STARTDT. A second one does no harm.
    if connection.state != c104.ConnectionState.OPEN:
        connection.unmute()
    wait_until("data transfer has started", lambda: connection.state == c104.ConnectionState.OPEN)

    connection.interrogation(1)
    wait_until("every point has come", lambda: len(forwarded.points) == DIS + AIS)
    print("interrogated", sum(map(is_right, forwarded.points)))

    # Each of 100 DIs flips 50 times, in an order that is not that of their addresses.
    numbers = [step * 37 % 100 + 1 for step in range(BURST)]
    burst = [(number, (number + step // 100 + 1) % 2) for step, number in enumerate(numbers)]
    for number, value in burst:
        write(platform, struct.pack(">BHH", 5, number - 1, 0xFF00 * value))
    wait_until("the burst has come", lambda: len(changes) >= BURST)
    print("in order", len(changes) if changes == burst else "no")

    for number, mode in [(1, c104.CommandMode.DIRECT), (2, c104.CommandMode.SELECT_AND_EXECUTE)]:
        command = device.add_point(io_address=DO_BASE + number, type=c104.Type.C_SC_NA_1, command_mode=mode)
        assert command
        command.value = True
        print("confirmed", command.transmit(c104.Cot.ACTIVATION))
    client.stop()


if __name__ == "__main__":
    main()
