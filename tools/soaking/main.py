"""Soaks the four sites together. tools/soak runs it."""

import argparse
import contextlib
import queue
import shutil
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

from station import PATIENCE, Station, require
from trial import Trial
from vendors import Loco6a, Shl15, Tias, Vendor, Zhuzhou

SITES: list[tuple[str, str, int, Callable[[Station], Vendor]]] = [
    ("zhuzhou", "zhuzhou-ats", 2, Zhuzhou),
    ("shl15", "shl15-ats", 2, Shl15),
    ("tias", "tias-ats", 2, Tias),
    ("loco6a", "loco6a", 1, Loco6a),
]
# For each thread that ends, its fault or None.
endings: queue.Queue[str | None] = queue.Queue()


def spawn(name: str, work: Callable[[], None]) -> None:
    def run() -> None:
        try:
            work()
            endings.put(None)
        except Exception:  # noqa: BLE001
            endings.put(f"{name}: {traceback.format_exc()}")

    threading.Thread(target=run, daemon=True).start()


def soak(options: argparse.Namespace, work: Path, running: contextlib.ExitStack) -> None:
    trials = []
    for name, table, rtu, make_vendor in SITES:
        station = Station(name, table, rtu, options.binary.resolve(), work)
        vendor = make_vendor(station)
        spawn(name, vendor.run)
        station.start(options.faketime, running)
        trials.append(Trial(station, vendor, options.seed))
        spawn(name, trials[-1].master.run)
    end = time.monotonic() + 60 * options.minutes
    for trial in trials:
        trial.begin()
        spawn(trial.station.name, partial(trial.disturb_south, end))
        spawn(trial.station.name, partial(trial.disturb_north, end))
    for _ in range(2 * len(trials)):
        fault = endings.get()
        require(fault is None, str(fault))
    for trial in trials:
        print(trial.finish())
    require(endings.empty(), "a master or a peer was cut off")
    for trial in trials:
        trial.station.process.terminate()
        require(trial.station.process.wait(PATIENCE) == 0, f"{trial.station.name} did not stop cleanly")


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/soak", description="Soaks the four sites together.")
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--binary", type=Path, required=True)
    parser.add_argument("--faketime", required=True, help="the path of libfaketime")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    work = Path(tempfile.mkdtemp(prefix="soak-"))
    print(f"soak: seed {options.seed}; after a failure, the sites and their logs stay in {work}", flush=True)
    with contextlib.ExitStack() as running:
        soak(options, work, running)
    shutil.rmtree(work)
    print(f"ok: {options.minutes:g} minutes of soak")


if __name__ == "__main__":
    main()
