//! Polling a libmodbus device whose registers change at every read.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::process::Process;
use crate::series::Series;
use crate::site::{Site, polled_rtus};

const REGISTERS: usize = 10_000;
const READS_A_SCAN: f64 = 80.0;

/// What a running site did in one stretch of time.
struct Stretch {
    seconds: f64,
    reads: f64,
    cpu: f64,
    device_cpu: f64,
}

impl Stretch {
    fn watch(site: &Site, device: &Process, length: Duration) -> Stretch {
        let reads = site.total("frames_in");
        let start = Instant::now();
        let cpu = site.process.cpu_seconds();
        let device_cpu = device.cpu_seconds();
        sleep(length);
        Stretch {
            cpu: site.process.cpu_seconds() - cpu,
            device_cpu: device.cpu_seconds() - device_cpu,
            seconds: start.elapsed().as_secs_f64(),
            reads: site.total("frames_in") - reads,
        }
    }
}

pub fn at_speed() {
    let (device, address) = Process::peer("device");
    let table = format!("Type,Point,Count,Name,Source\nAI,1,{REGISTERS},Register {{n}},hr:0\n");
    let site = Site::of(&polled_rtus(10, address, 100, "points.csv"), "points.csv", table.as_bytes());
    site.wait_for_first_scans();
    let last_value = || site.ask("GET", &format!("/api/rtus/10/points/AI/{REGISTERS}"))["value"].clone();
    let before = last_value();
    let rounds = [(); 7].map(|()| Stretch::watch(&site, &device, Duration::from_secs(2)));
    assert_ne!(last_value(), before, "the points do not change");
    assert_eq!(site.total("exceptions") + site.total("bad_frames"), 0.0);
    let each = |figure: fn(&Stretch) -> f64| rounds.iter().map(figure).collect::<Series>();
    each(|round| round.reads / round.seconds).show("reads a second, of 8000");
    each(|round| round.seconds * 1e3 * 10.0 * READS_A_SCAN / round.reads).show("period, ms");
    each(|round| round.cpu * 100.0 / round.seconds).show("atsrtu, % of a core");
    each(|round| round.device_cpu * 100.0 / round.seconds).show("device, % of a core");
    each(|round| round.cpu / round.device_cpu).at_most("atsrtu / device", 2.0);
    Series::from_iter([site.process.peak_mib()]).at_most("peak memory, MiB", 50.0);
}

pub fn at_scale() {
    const FIGURES: [&str; 3] = ["CPU s to start", "CPU ms to scan all", "peak memory, MiB"];
    let (device, address) = Process::peer("device");
    let rows = (1..=REGISTERS).map(|point| format!("AI,{point},Register {point},hr:{}\n", point - 1));
    let table = format!("Type,Point,Name,Source\n{}", rows.collect::<String>());
    let mut sizes = [10, 100].map(|rtus| (rtus, FIGURES.map(|_| Series::default())));
    for _ in 0..3 {
        for (rtus, [start, scan, memory]) in &mut sizes {
            let sections = polled_rtus(*rtus, address, 1000, "points.csv");
            let site = Site::of(&sections, "points.csv", table.as_bytes());
            start.push(site.process.cpu_seconds());
            site.wait_for_first_scans();
            let stretch = Stretch::watch(&site, &device, Duration::from_secs(3));
            scan.push(stretch.cpu * 1e3 / stretch.reads * READS_A_SCAN * *rtus as f64);
            memory.push(site.process.peak_mib());
        }
    }
    let [(_, small), (_, large)] = sizes;
    for ((figure, small), large) in FIGURES.iter().zip(small).zip(large) {
        small.show(&format!("100,000 points, {figure}"));
        large.show(&format!("1,000,000 points, {figure}"));
        large.over(&small).at_most("growth", 12.0);
    }
}
