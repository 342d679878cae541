"""A pymodbus server that plays the Shanghai Line 15 ATS on loopback.

usage: modbus_ats.py PORT TRAINS
"""

import struct
import sys

from pymodbus.server import StartTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

TRAIN_SLOTS = 110
PLATFORMS = 80


def train(n: int) -> bytes:
    section = f"T{n:04}".encode()
    place = (2 - n % 2, n, 0, 6, 7, 8, 6)
    return struct.pack(">IIH6s7H16sBB", 100000 + n, 200 + n, n, b"04", *place, section, 7, 0b0011)


def call(n: int) -> bytes:
    arrival = 1_600_000_000 + n
    return struct.pack(">HII6sHII", 1, 100000 + n, 200 + n, b"ABC", 1, arrival, arrival + 30)


def registers(trains: int) -> list[int]:
    """Every slot is filled, so only the count can empty one."""
    memory = b"".join(
        [
            struct.pack(">HH", 0, trains),
            *(train(n + 1) for n in range(TRAIN_SLOTS)),
            struct.pack(">H", PLATFORMS),
            *(call(n + 1) for n in range(PLATFORMS)),
            struct.pack(">H", 0b11_10_01_10) * PLATFORMS,
            bytes([1, 2, 2, 1]),
        ]
    )
    return [word for (word,) in struct.iter_unpack(">H", memory)]


def main() -> None:
    port, trains = map(int, sys.argv[1:])
    data = SimData(0, values=registers(trains), datatype=DataType.REGISTERS)
    StartTcpServer(SimDevice(id=255, simdata=[data]), address=("127.0.0.1", port))


if __name__ == "__main__":
    main()
