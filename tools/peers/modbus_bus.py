"""pymodbus as units 1 to 3 of a serial bus. Register r of unit u holds 1000 u + r until it is written.

usage: modbus_bus.py PORT rtu|ascii
"""

import sys

from pymodbus import FramerType
from pymodbus.server import StartSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice


def unit(number: int) -> SimDevice:
    values = [1000 * number + register for register in range(8)]
    return SimDevice(id=number, simdata=[SimData(0, values=values, datatype=DataType.REGISTERS)])


def main() -> None:
    port, framing = sys.argv[1:]
    units = [unit(number) for number in (1, 2, 3)]
    StartSerialServer(units, port=port, framer=FramerType(framing), ignore_missing_devices=True)


if __name__ == "__main__":
    main()
