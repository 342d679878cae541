"""pymodbus as the platform, on loopback: gives DO 1 a value by function 23, and asks who we are by 43.

usage: modbus_platform.py PORT UNIT VALUE
Prints AI 1, as function 23 read it, and the vendor's name.
"""

import sys

from pymodbus.client import ModbusTcpClient
from pymodbus.pdu.mei_message import ReadDeviceInformationResponse

FIRST_SETPOINT = 50000


def main() -> None:
    port, unit, value = map(int, sys.argv[1:])
    with ModbusTcpClient("127.0.0.1", port=port, retries=0) as client:
        read = client.readwrite_registers(
            read_address=0, read_count=2, write_address=FIRST_SETPOINT, values=[0, value], device_id=unit
        )
        identity = client.read_device_information(device_id=unit)
    assert isinstance(identity, ReadDeviceInformationResponse), identity
    print(read.registers[1], identity.information[0].decode())


if __name__ == "__main__":
    main()
