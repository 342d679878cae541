"""Uploads a timetable with ftplib, as an ATS would: ftp_ats.py PORT HOW NAME FILE."""

import ftplib
import os
import sys
from pathlib import Path


def main(port: str, how: str, name: str, path: str) -> None:
    ftp = ftplib.FTP(timeout=30)
    ftp.connect("127.0.0.1", int(port))
    ftp.login("ats", "change-me")
    ftp.cwd("/users/ISCS/TTAB")
    ftp.set_pasv(how != "active")
    if how in ("die", "abort"):
        rows = Path(path).read_bytes().splitlines(keepends=True)
        data = ftp.transfercmd(f"STOR {name}")
        data.sendall(b"".join(rows[: len(rows) // 2]))
        if how == "die":
            os._exit(0)
        print(ftp.abort()[:3])
        return
    with open(path, "rb") as file:
        if how == "rename":
            ftp.storbinary("STOR upload.part", file)
            print(ftp.rename("upload.part", name)[:3])
        else:
            print(ftp.storlines(f"STOR {name}", file)[:3])
    ftp.quit()


if __name__ == "__main__":
    main(*sys.argv[1:])
