//! All that a polling driver needs to know: whom to ask, what to read, and what each DO writes.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use super::PlannedRead;
use super::block::{Wanted, sorted_wanted};
use crate::points::{PointType, Slot};
use crate::protocol::line::LineSettings;
use crate::protocol::modbus::blocks::BlockMap;
use crate::protocol::modbus::bus::Asked;
use crate::protocol::modbus::mbap::MAX_LONG_READ;
use crate::protocol::modbus::registers::{ModbusAddress, REGISTER_BITS, RegisterRun};

/// The most bits that the standard allows in one read.
const MAX_BITS: usize = 2000;

/// How far a command's raw value may be from a whole number. This allows only for floating-point error.
const ROUNDING: f64 = 1e-4;

/// The keys of a `modbus-client` RTU.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PollSettings {
    pub line: LineSettings,
    pub unit: u8,
    /// How often the device is scanned.
    pub poll: Duration,
    /// How long silence may last before the link is down.
    pub timeout: Duration,
    /// How long to wait for one reply, and for one attempt to connect.
    pub reply_timeout: Duration,
    /// The most registers in one read. A read of bits may be as many bytes long, but with 1 it is one bit.
    pub max_read: u16,
    /// The most unused addresses that a read may cross between two points.
    pub max_gap: u16,
    pub replies: Replies,
    /// One coil or register is written with function 15 or 16 too.
    pub writes_multiple: bool,
    /// A bit of a register is written with function 22, and not by reading the register first.
    pub masks_bits: bool,
}

impl PollSettings {
    /// The age at which a point with no `Stale after` is stale. A value is shown from the end of its scan to
    /// the end of the next, so none gets this old while scans take less than `timeout`. `period` is its
    /// row's own, if it has one.
    pub fn age_limit(&self, period: Option<Duration>) -> Duration {
        period.unwrap_or(self.poll) + 2 * self.timeout
    }
}

/// Whether a reply's unit id and byte count are checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Replies {
    #[default]
    Strict,
    Lenient,
}

/// What a DO sends: an address, and the value for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Write {
    Coil(u16, bool),
    Register(u16, u16),
    Registers(u16, [u16; 2]),
    /// Any number of registers.
    Words(u16, Vec<u16>),
    /// The bits of a register that are in `mask`. Its other bits stay as they are.
    Bits {
        address: u16,
        mask: u16,
        bits: u16,
    },
}

impl Write {
    /// Its function and address. With `is_multiple`, one coil or register is written as several would be.
    pub fn asked(&self, is_multiple: bool) -> Asked {
        let (function, first) = match *self {
            Write::Coil(at, _) => (if is_multiple { 15 } else { 5 }, at),
            Write::Register(at, _) => (if is_multiple { 16 } else { 6 }, at),
            Write::Registers(at, _) | Write::Words(at, _) => (16, at),
            Write::Bits { address, .. } => (22, address),
        };
        Asked { function, first, count: 1 }
    }

    /// Whether both set the same coil, or the same bit of some register.
    pub fn overlaps(&self, other: &Write) -> bool {
        let reach = |write: &Write| {
            let (first, count, mask) = match *write {
                Write::Coil(at, _) | Write::Register(at, _) => (at, 1, u16::MAX),
                Write::Registers(at, _) => (at, 2, u16::MAX),
                Write::Words(at, ref words) => (at, words.len(), u16::MAX),
                Write::Bits { address, mask, .. } => (address, 1, mask),
            };
            (matches!(write, Write::Coil(..)), usize::from(first), usize::from(first) + count, mask)
        };
        let (is_coil, start, end, mask) = reach(self);
        let (is_other_coil, other_start, other_end, other_mask) = reach(other);
        is_coil == is_other_coil && start < other_end && other_start < end && mask & other_mask != 0
    }
}

/// The reads of one device, worked out once, and its DOs.
#[derive(Debug, PartialEq)]
pub struct PollPlan {
    pub settings: PollSettings,
    /// The register blocks of its table.
    pub records: Arc<BlockMap>,
    blocks: Vec<PlannedRead>,
    outputs: Vec<RegisterRun>,
}

impl PollPlan {
    /// Groups the runs into as few reads as the settings allow. A run that fails [`RegisterRun::check`]
    /// is left out, so its points never get a value.
    pub fn new(settings: PollSettings, runs: Vec<RegisterRun>) -> PollPlan {
        PollPlan::with_records(settings, runs, Arc::default())
    }

    /// As [`PollPlan::new`], and also reads every field and record of `records`.
    pub fn with_records(
        settings: PollSettings,
        mut runs: Vec<RegisterRun>,
        records: Arc<BlockMap>,
    ) -> PollPlan {
        runs.retain(|run| run.check().is_ok());
        let mut blocks = Vec::new();
        let mut wanted = &sorted_wanted(&runs, records.stretches(), settings.poll)[..];
        while !wanted.is_empty() {
            let (taken, rest) = wanted.split_at(one_read(&settings, wanted));
            blocks.push(PlannedRead::new(&runs, taken));
            wanted = rest;
        }
        blocks.sort_by_key(|block| (block.read.area, block.read.first));
        runs.retain(|run| run.kind == PointType::Do);
        PollPlan { settings, records, blocks, outputs: runs }
    }

    /// The reads of a whole scan, by area and address.
    pub fn blocks(&self) -> &[PlannedRead] {
        &self.blocks
    }

    /// The row of the DO in `slot`, unless that DO writes a block.
    pub fn output(&self, slot: Slot) -> Option<&RegisterRun> {
        self.outputs.iter().find(|run| run.slots.contains(&slot))
    }

    /// Whether each address that both plans read is read as often by both.
    pub fn has_same_periods(&self, other: &PollPlan) -> bool {
        if self.blocks.iter().chain(&other.blocks).all(|block| block.period == self.settings.poll) {
            return true;
        }
        let theirs = other.periods();
        self.periods().iter().all(|(source, ours)| theirs.get(source).is_none_or(|theirs| theirs == ours))
    }

    fn periods(&self) -> HashMap<ModbusAddress, BTreeSet<Duration>> {
        let mut periods: HashMap<_, BTreeSet<_>> = HashMap::new();
        for block in &self.blocks {
            for source in block.sources() {
                periods.entry(source).or_default().insert(block.period);
            }
        }
        periods
    }

    /// What sets the DO in `slot` to `value`. The error, such as "takes 0 or 1", follows the DO's
    /// name. A value is never rounded or clamped into one that the operator did not give.
    pub fn write(&self, slot: Slot, value: f64) -> Result<Write, String> {
        let run = self.output(slot).ok_or("has no address")?;
        let position = slot - run.slots.start;
        let address = run.source_at(position).address;
        let format = run.format_at(position);
        let part_of_register =
            |bits| format.bit_field().map(|field| Write::Bits { address, mask: field.mask(), bits });
        if run.is_bit() {
            if value != 0.0 && value != 1.0 {
                return Err("takes 0 or 1".into());
            }
            let is_on = (value == 1.0) != run.options.inverts;
            let bit = run.source_at(position).bit.and_then(|bit| part_of_register(u16::from(is_on) << bit));
            return Ok(bit.unwrap_or(Write::Coil(address, is_on)));
        }
        let exact = run.scaling().undo(value);
        let raw = if run.format.is_float() { exact } else { exact.round() };
        let raw_range = run.format.range();
        let range = run.range();
        if (raw_range.low..=raw_range.high).contains(&raw) && (raw - exact).abs() <= ROUNDING {
            let mut words = vec![0; run.width()];
            format.encode(raw, &mut words);
            Ok(match words[..] {
                [word] => part_of_register(word).unwrap_or(Write::Register(address, word)),
                [first, second] => Write::Registers(address, [first, second]),
                _ => Write::Words(address, words),
            })
        } else if run.format.is_float() {
            Err(format!("takes a number that a {}-bit float holds", run.width() * REGISTER_BITS))
        } else {
            Err(format!(
                "takes a number from {} to {}, in steps of {}",
                range.low,
                range.high,
                run.scale.abs()
            ))
        }
    }
}

/// How many of the sorted `pieces` go into the next read. The first always does.
fn one_read(settings: &PollSettings, wanted: &[Wanted]) -> usize {
    let Wanted { period, area, start, mut end, .. } = wanted[0];
    let registers = usize::from(settings.max_read).min(MAX_LONG_READ.into());
    // A device that gives only one register at a time may well give only one bit.
    let longest = if area.holds_bits() && registers > 1 {
        (registers * REGISTER_BITS).min(MAX_BITS)
    } else {
        registers
    };
    let fits = |item: &&Wanted| {
        let is_near = item.area == area && item.start <= end + usize::from(settings.max_gap);
        let fits = is_near && item.period == period && (item.end <= end || item.end - start <= longest);
        end = end.max(item.end);
        fits
    };
    1 + wanted[1..].iter().take_while(fits).count()
}
