//! What a site costs while nothing happens.

use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::series::Series;
use crate::site::Site;

/// Two heartbeats long, and shorter than the link's timeout.
const WATCH: Duration = Duration::from_secs(20);

pub fn run() {
    let copies = [(); 5].map(|()| Site::zhuzhou());
    let sites = copies.each_ref().map(|(site, _ats)| site);
    sleep(Duration::from_secs(1));
    let start = Instant::now();
    let before = sites.map(|site| site.process.cpu_seconds());
    sleep(WATCH);
    let used = sites.iter().zip(before).map(|(site, before)| site.process.cpu_seconds() - before);
    let shares: Series = used.map(|seconds| seconds * 100.0 / start.elapsed().as_secs_f64()).collect();
    for site in sites {
        assert_eq!(site.ask("GET", "/api/status")["rtus"][1]["link"], "up");
    }
    shares.at_most("% of a core", 0.5);
    sites.iter().map(|site| site.process.peak_mib()).collect::<Series>().at_most("peak memory, MiB", 25.0);
}
