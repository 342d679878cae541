//! Zhuzhou's train position messages, as the ATS frames them.

use atsrtu::frame::Sealer;
use atsrtu::load::Files;
use atsrtu::plan::{self, RtuPlan, Source};

pub struct Ats {
    /// The RTU that takes the messages.
    pub rtu: RtuPlan,
    sealer: Sealer,
}

impl Ats {
    pub fn new() -> Ats {
        let mut files = Files::from_memory(atsrtu::samples::named("zhuzhou").unwrap().files());
        let mut plan = plan::compile(&Source::new("cfg/zhuzhou.ini"), &mut files).plan.unwrap();
        Ats { rtu: plan.rtus.remove(1), sealer: Sealer::default() }
    }

    pub fn positions(&mut self, trains: &[Vec<u8>]) -> Vec<u8> {
        let body = [&(trains.len() as u16).to_le_bytes()[..], &trains.concat()].concat();
        let framing = &self.rtu.driver.interface().unwrap().framing;
        let mut stream = Vec::new();
        let sealed =
            self.sealer.seal(framing, &[2, 0, 0, 0], &body, Default::default(), |frame| stream.extend(frame));
        sealed.unwrap();
        stream
    }
}

/// The record of train `n`, some of which are blocked or on fire. `place` moves it along the line.
pub fn train(n: u16, trip: u16, place: u16) -> Vec<u8> {
    let words = |words: &[u16]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<u8>>();
    let section = (n * 31 + place) % 382 + 1;
    let flag = if n % 40 == 39 { 1 } else { 3 };
    let blocked = u8::from(flag == 3 && n % 23 == 22);
    let fire = if flag == 3 && n % 67 == 66 { 0x55 } else { 0xFF };
    [
        &words(&[100 + n, trip, 500 + n])[..],
        &[(2 - n % 2) as u8, (n % 10 + 1) as u8, flag],
        format!("G{section:03}\0\0").as_bytes(),
        &words(&[section, (n * 7 + place * 137) % 2000]),
        &[blocked, 0xFF, fire, 0xFF, 0xFF, 0x55, 0xAA, 0xFF],
    ]
    .concat()
}
