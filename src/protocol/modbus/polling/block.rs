//! One read, and the points that its reply feeds.

use std::cmp::Reverse;
use std::fmt;
use std::ops::Range;
use std::time::Duration;

use crate::points::{Expiry, PointType, RtuPoints, Scaling};
use crate::protocol::modbus::blocks::Stretch;
use crate::protocol::modbus::bus::Asked;
use crate::protocol::modbus::registers::{Area, ModbusAddress, REGISTER_BITS, RegisterRun};

/// Consecutive addresses of one area, at least one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Read {
    pub area: Area,
    pub first: u16,
    pub count: u16,
}

impl Read {
    /// Its function and addresses.
    pub fn asked(self) -> Asked {
        let function = match self.area {
            Area::Coils => 1,
            Area::DiscreteInputs => 2,
            Area::HoldingRegisters => 3,
            Area::InputRegisters => 4,
        };
        Asked { function, first: self.first, count: self.count }
    }
}

impl fmt::Display for Read {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.area.name(), self.first)?;
        if self.count > 1 { write!(f, "-{}", self.first + (self.count - 1)) } else { Ok(()) }
    }
}

/// The addresses of one point or one stretch, which must come from one reply. A read is never cut
/// inside them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Wanted {
    pub period: Duration,
    pub area: Area,
    pub start: usize,
    pub end: usize,
    feeds: Feeds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Feeds {
    Point { run: usize, position: usize },
    Records { block: usize, is_read_twice: bool },
}

impl Wanted {
    /// The addresses of the point at `position` in `runs[run]`. `poll` is for a run with no period.
    pub fn new(runs: &[RegisterRun], run: usize, position: usize, poll: Duration) -> Wanted {
        let start = runs[run].address_at(position);
        Wanted {
            period: runs[run].options.period.unwrap_or(poll),
            area: runs[run].source.area,
            start,
            end: start + runs[run].width(),
            feeds: Feeds::Point { run, position },
        }
    }
}

/// The points of one run that one read fetches.
#[derive(Clone, Debug, PartialEq)]
struct RunPart {
    /// The run, cut down to those points.
    run: RegisterRun,
    scaling: Scaling,
}

impl RunPart {
    /// Sets the points of a run of any kind. `words` starts at its first address.
    fn set_each(&self, words: &[u16], points: &mut RtuPoints) {
        let RunPart { run, scaling } = self;
        for (position, slot) in run.slots.clone().enumerate() {
            let registers = &words[run.address_at(position) - usize::from(run.source.address)..];
            if run.kind != PointType::Tx {
                points.set(slot, scaling.apply(run.raw_value(position, registers)));
            } else if run.format.decode_text(registers, |text| points.set_text(slot, text)).is_none() {
                points.set(slot, f64::NAN);
            }
        }
    }
}

/// One request of a scan, with the points and the stretches of blocks that its reply is for.
#[derive(Clone, Debug, PartialEq)]
pub struct PlannedRead {
    pub read: Read,
    /// From one such read to the next.
    pub period: Duration,
    parts: Vec<RunPart>,
    stretches: Vec<Stretch>,
}

impl PlannedRead {
    /// `wanted` is a slice of what [`sorted_wanted`] gave for `runs`. It has one area and one period, and
    /// is not empty.
    pub(super) fn new(runs: &[RegisterRun], wanted: &[Wanted]) -> PlannedRead {
        let Wanted { period, area, start, .. } = wanted[0];
        let end = wanted.iter().fold(start, |end, item| end.max(item.end));
        let mut points = Vec::new();
        let mut stretches = Vec::new();
        for item in wanted {
            match item.feeds {
                Feeds::Point { run, position } => points.push((run, position)),
                Feeds::Records { block, is_read_twice } => {
                    stretches.push(Stretch { block, area, addresses: item.start..item.end, is_read_twice })
                }
            }
        }
        points.sort_unstable();
        let parts = points.chunk_by(|one, next| one.0 == next.0).map(|wanted| {
            let whole = &runs[wanted[0].0];
            let position = wanted[0].1;
            let first = whole.slots.start + position;
            RunPart { run: whole.part(first..first + wanted.len()), scaling: whole.scaling() }
        });
        PlannedRead {
            read: Read { area, first: start as u16, count: (end - start) as u16 },
            period,
            parts: parts.collect(),
            stretches,
        }
    }

    /// Two smaller reads for the same points, or `None` if all need the same addresses. A device is
    /// most likely to refuse a gap between points, so the cut goes there if there is one.
    pub fn split(&self) -> Option<[PlannedRead; 2]> {
        let runs: Vec<RegisterRun> = self.parts.iter().map(|part| part.run.clone()).collect();
        let wanted = sorted_wanted(&runs, self.stretches.iter().cloned(), self.period);
        let addresses = |at: usize| -> Range<usize> { wanted[at].start..wanted[at].end };
        let cut = (1..wanted.len()).filter(|&at| addresses(at) != addresses(at - 1)).max_by_key(|&at| {
            (addresses(at).start > addresses(at - 1).end, Reverse(at.abs_diff(wanted.len() / 2)))
        })?;
        Some([&wanted[..cut], &wanted[cut..]].map(|wanted| PlannedRead::new(&runs, wanted)))
    }

    /// The rows that it reads, each cut down to the points that it fetches.
    pub fn runs(&self) -> impl Iterator<Item = &RegisterRun> {
        self.parts.iter().map(|part| &part.run)
    }

    /// Where each point is that it reads by address.
    pub(super) fn sources(&self) -> impl Iterator<Item = ModbusAddress> {
        self.parts.iter().flat_map(|RunPart { run, .. }| (0..run.slots.len()).map(|at| run.source_at(at)))
    }

    /// The fields and records that it reads, each with its place in the reply.
    pub fn stretches(&self) -> impl Iterator<Item = (&Stretch, Range<usize>)> {
        let first = usize::from(self.read.first);
        (self.stretches.iter())
            .map(move |stretch| (stretch, stretch.addresses.start - first..stretch.addresses.end - first))
    }

    /// Sets the points from a reply, which has one word for each address. A bit is 0 or 1.
    pub fn apply(&self, words: &[u16], points: &mut RtuPoints) {
        self.apply_aged(words, Duration::ZERO, points);
    }

    /// [`PlannedRead::apply`] for a read that was made `age` ago.
    pub fn apply_aged(&self, words: &[u16], age: Duration, points: &mut RtuPoints) {
        for part @ RunPart { run, scaling } in &self.parts {
            let expiry = match run.expiry {
                Expiry::Stale(wait) if wait <= age => {
                    points.make_stale(run.slots.clone());
                    continue;
                }
                Expiry::Stale(wait) => Expiry::Stale(wait - age),
                other => other,
            };
            let words = &words[usize::from(run.source.address - self.read.first)..];
            let slots = run.slots.clone();
            let mut set = |slot, raw: f64| match run.kind {
                PointType::Di if raw.is_finite() => points.set(slot, (raw != 0.0).into()),
                _ => points.set(slot, scaling.apply(raw)),
            };
            match run.source.bit {
                _ if !run.is_basic() => part.set_each(words, points),
                Some(first) => slots.zip(usize::from(first)..).for_each(|(slot, bit)| {
                    set(slot, (words[bit / REGISTER_BITS] >> (bit % REGISTER_BITS) & 1).into());
                }),
                None => (slots.zip(words.chunks_exact(run.width())))
                    .for_each(|(slot, words)| set(slot, run.format.decode_basic(words))),
            }
            points.restart_expiry(run.slots.clone(), expiry);
        }
    }

    /// For a read that the device refused.
    pub fn make_invalid(&self, points: &mut RtuPoints) {
        for RunPart { run, .. } in &self.parts {
            run.slots.clone().for_each(|slot| points.set(slot, f64::NAN));
            points.restart_expiry(run.slots.clone(), run.expiry);
        }
    }

    /// For a read that got no answer. The points keep their last values.
    pub fn make_stale(&self, points: &mut RtuPoints) {
        self.parts.iter().for_each(|part| points.make_stale(part.run.slots.clone()));
    }
}

/// What must be read for `runs` and `stretches`, by period, area and address. `poll` is the period of all
/// that has none of its own.
pub(super) fn sorted_wanted(
    runs: &[RegisterRun],
    stretches: impl Iterator<Item = Stretch>,
    poll: Duration,
) -> Vec<Wanted> {
    let mut wanted: Vec<Wanted> = (0..runs.len())
        .filter(|&run| runs[run].kind != PointType::Do)
        .flat_map(|run| {
            (0..runs[run].slots.len()).map(move |position| Wanted::new(runs, run, position, poll))
        })
        .collect();
    wanted.extend(stretches.map(|Stretch { block, area, addresses, is_read_twice }| Wanted {
        period: poll,
        area,
        start: addresses.start,
        end: addresses.end,
        feeds: Feeds::Records { block, is_read_twice },
    }));
    // This sort finds the stretches that are in order already.
    wanted.sort();
    wanted
}
