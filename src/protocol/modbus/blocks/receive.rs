//! From the replies of one scan to the points of its blocks.

use std::fmt;
use std::ops::Range;

use super::geometry::BlockPart;
use super::joins::{follows_records, formulas};
use super::{BlockMap, Geometry, Stretch, WORD};
use crate::base::time::{Now, Tick};
use crate::model::layout::Workspace;
use crate::model::mapping::{Mapper, Message, Rule};
use crate::points::{Expiry, RtuPoints, Slot};

/// What became of a register in this scan, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReadResult {
    Read,
    Unanswered,
    Refused,
}

/// What can go wrong as the blocks of a scan are applied.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockFault {
    /// The registers do not fit the layout, as when a count is above the slots.
    BadBlock,
    /// A record found no point. It counts only the first time, however many rules it fails.
    Unmapped { is_new: bool },
    /// Registers that one point is made from changed between their reads.
    Torn,
}

/// Called for each fault, with a line for the log.
type OnFault<'a> = dyn FnMut(BlockFault, fmt::Arguments<'_>) + 'a;

/// What this scan has read of one block.
#[derive(Debug, Default)]
struct Gathered {
    bytes: Vec<u8>,
    /// For each register. One that no field takes counts as read.
    results: Vec<ReadResult>,
    /// For each register, whether it was read but a second read did not show it unchanged.
    changed: Vec<bool>,
    /// For each register, when it was asked for, if that is known.
    asked: Vec<Tick>,
}

/// Collects the replies of one scan, and then sets the points of each block together.
#[derive(Debug, Default)]
pub struct BlockReceiver {
    gathered: Vec<Gathered>,
    work: Workspace,
    mapper: Mapper,
}

impl BlockReceiver {
    /// Takes a stretch's registers, or the reason why there are none. A scan gives every stretch.
    pub fn take(&mut self, map: &BlockMap, stretch: &Stretch, words: Result<&[u16], ReadResult>) {
        self.gathered.resize_with(map.geometries.len(), Gathered::default);
        let own = &map.geometries[stretch.block].addresses;
        let Gathered { bytes, results, changed, asked } = &mut self.gathered[stretch.block];
        bytes.resize(own.len() * WORD, 0);
        results.resize(own.len(), ReadResult::Read);
        changed.resize(own.len(), false);
        asked.resize(own.len(), Tick::NEVER);
        let at = stretch.addresses.start - own.start..stretch.addresses.end - own.start;
        results[at.clone()].fill(words.err().unwrap_or(ReadResult::Read));
        changed[at.clone()].fill(false);
        asked[at.clone()].fill(Tick::NEVER);
        for (pair, word) in bytes.as_chunks_mut().0[at].iter_mut().zip(words.unwrap_or_default()) {
            *pair = word.to_be_bytes();
        }
    }

    /// Says when a stretch that has just been taken was asked for. Its points grow old from then.
    pub fn date(&mut self, map: &BlockMap, stretch: &Stretch, asked: Tick) {
        let first = stretch.addresses.start - map.geometries[stretch.block].addresses.start;
        self.gathered[stretch.block].asked[first..][..stretch.addresses.len()].fill(asked);
    }

    /// Takes the second read of a stretch that has just been taken, or `None` if that failed.
    pub fn compare(&mut self, map: &BlockMap, stretch: &Stretch, words: Option<&[u16]>) {
        let Gathered { bytes, changed, .. } = &mut self.gathered[stretch.block];
        let first = stretch.addresses.start - map.geometries[stretch.block].addresses.start;
        for (position, at) in (first..first + stretch.addresses.len()).enumerate() {
            changed[at] =
                words.is_none_or(|words| words[position].to_be_bytes() != bytes[at * WORD..][..WORD]);
        }
    }

    /// Sets the points at the end of a scan. A point is then good only if this scan read all that it
    /// depends on.
    pub fn apply(&mut self, map: &BlockMap, points: &mut RtuPoints, report: &mut OnFault<'_>) {
        (0..self.gathered.len()).for_each(|block| self.apply_one(map, block, points, report));
    }

    /// As [`BlockReceiver::apply`], for the points of one block.
    pub fn apply_one(
        &mut self,
        map: &BlockMap,
        block: usize,
        points: &mut RtuPoints,
        report: &mut OnFault<'_>,
    ) {
        let BlockReceiver { gathered, work, mapper } = self;
        if let Some(((message, geometry), gathered)) = map.blocks().nth(block).zip(gathered.get(block)) {
            match gathered.decode(message, geometry, work, report) {
                ReadResult::Read => gathered.set_points(message, geometry, work, mapper, points, report),
                result => {
                    message.rules.iter().for_each(|rule| mark_not_read(rule.slots.clone(), result, points))
                }
            }
        }
    }
}

impl Gathered {
    /// Decodes the block into `work`. Any result but `Read` says why that could not be done.
    fn decode(
        &self,
        message: &Message,
        geometry: &Geometry,
        work: &mut Workspace,
        report: &mut OnFault<'_>,
    ) -> ReadResult {
        let results = &self.results;
        let shaping = geometry.parts.iter().filter(|part| part.shapes_block);
        let result = shaping.map(|part| worst(part, results)).max().unwrap_or(ReadResult::Read);
        let result =
            result.max(if results.is_empty() { ReadResult::Unanswered } else { best(geometry, results) });
        if result == ReadResult::Read
            && let Err(fault) = message.layout.decode(&self.bytes, work)
        {
            report(BlockFault::BadBlock, format_args!("refused block {}: {fault}", message.name));
            return ReadResult::Refused;
        }
        result
    }

    /// Applies the rules to the block that `work` holds. Points are left out, and lose their validity,
    /// if their registers were not read, changed between two reads, or are too old already.
    fn set_points(
        &self,
        message: &Message,
        geometry: &Geometry,
        work: &mut Workspace,
        mapper: &mut Mapper,
        points: &mut RtuPoints,
        report: &mut OnFault<'_>,
    ) {
        let Gathered { results, changed, asked, .. } = self;
        let mut lost = if results.iter().all(|&result| result == ReadResult::Read) {
            Vec::new()
        } else {
            lost_points(message, geometry, results, work)
        };
        let unanswered = |rule: &Rule| (rule.slots.clone(), ReadResult::Unanswered);
        let mut torn = torn_rules(message, geometry, changed).peekable();
        if let Some(rule) = torn.peek() {
            let line = format_args!("block {} changed between its reads ({})", message.name, rule.place);
            report(BlockFault::Torn, line);
        }
        lost.extend(torn.map(unanswered));
        let now = points.now();
        let read_at = |rule: &Rule| oldest_read(message, geometry, rule, asked).min(now.tick);
        let is_too_old =
            |rule: &&Rule| matches!(rule.expiry, Expiry::Stale(wait) if read_at(rule) + wait <= now.tick);
        lost.extend(message.rules.iter().filter(is_too_old).map(unanswered));

        mapper.spared.clear();
        mapper.spared.extend(lost.iter().map(|(slots, _)| slots.clone()));
        let mut on_unmapped = |rule: &Rule, why: fmt::Arguments<'_>, is_new| {
            let path = message.layout.shape.path(rule.group);
            report(BlockFault::Unmapped { is_new }, format_args!("unmapped: {path}, {why} ({})", rule.place));
        };
        // Each point grows old from the time when its registers were asked for.
        for rules in message.rules.chunk_by(|one, next| read_at(one) == read_at(next)) {
            let then = Now { tick: read_at(&rules[0]), ..now };
            let rules = rules.iter().filter(|rule| lost.iter().all(|(slots, _)| *slots != rule.slots));
            points.as_of(then, |points| mapper.apply(rules, &[], work, points, &mut on_unmapped));
        }
        lost.into_iter().for_each(|(slots, result)| mark_not_read(slots, result, points));
    }
}

/// When the first of the registers that a rule's points are made from was asked for. It matters only
/// for points that grow old.
fn oldest_read(message: &Message, geometry: &Geometry, rule: &Rule, asked: &[Tick]) -> Tick {
    if !matches!(rule.expiry, Expiry::Stale(_)) {
        return Tick::NEVER;
    }
    let own = geometry.parts.iter().filter(|part| depends_on(message, rule, part));
    let oldest = own.flat_map(|part| &asked[part.words()]).min();
    oldest.or_else(|| asked.iter().min()).copied().unwrap_or(Tick::NEVER)
}

fn worst(part: &BlockPart, results: &[ReadResult]) -> ReadResult {
    part.records().flat_map(|words| &results[words]).copied().max().unwrap_or(ReadResult::Read)
}

/// The best result in the whole block. If nothing was read, we do not even know that the block is there.
fn best(geometry: &Geometry, results: &[ReadResult]) -> ReadResult {
    let first = geometry.addresses.start;
    geometry
        .uncut()
        .iter()
        .map(|addresses| results[addresses.start - first])
        .min()
        .unwrap_or(ReadResult::Read)
}

/// The rules whose points could be a mix of two instants.
fn torn_rules<'a>(
    message: &'a Message,
    geometry: &'a Geometry,
    changed: &'a [bool],
) -> impl Iterator<Item = &'a Rule> {
    let has_changed = |words: &Range<usize>| changed[words.clone()].contains(&true);
    let torn = geometry.split_rules.iter().filter(move |split| split.shared.iter().any(has_changed));
    torn.map(|split| &message.rules[split.rule])
}

/// The points that depend on a register that was not read.
fn lost_points(
    message: &Message,
    geometry: &Geometry,
    results: &[ReadResult],
    work: &Workspace,
) -> Vec<(Range<Slot>, ReadResult)> {
    let mut lost: Vec<(Range<Slot>, ReadResult)> = Vec::new();
    for part in &geometry.parts {
        // The slots past the count hold no record, so nothing is lost with them.
        let used = part.record.and(part.group).map_or(1, |group| work.records.rows(group));
        let records = part.records().take(used).map(|words| results[words].iter().copied().max());
        let damaged: Vec<(usize, ReadResult)> =
            records.flatten().enumerate().filter(|(_, result)| *result != ReadResult::Read).collect();
        let Some(worst) = damaged.iter().map(|(_, result)| *result).max() else { continue };
        for rule in message.rules.iter().filter(|rule| depends_on(message, rule, part)) {
            if !follows_records(rule, part) {
                lost.push((rule.slots.clone(), worst));
                continue;
            }
            for &(row, result) in &damaged {
                let first_slot = |row: usize| (rule.slots.start + row * rule.each).min(rule.slots.end);
                let start = first_slot(row);
                let end = first_slot(row + 1);
                match lost.last_mut() {
                    Some((slots, same)) if row > 0 && slots.end == start && *same == result => {
                        slots.end = end
                    }
                    _ => lost.push((start..end, result)),
                }
            }
        }
    }
    lost
}

fn depends_on(message: &Message, rule: &Rule, part: &BlockPart) -> bool {
    let mut columns = formulas(rule).flat_map(|formula| formula.columns());
    columns.any(|column| part.columns.contains(&column))
        || message.layout.shape.outwards(rule.group).any(|group| Some(group) == part.group)
}

/// Points that the device refused become invalid. Those that got no answer become stale.
fn mark_not_read(slots: Range<Slot>, result: ReadResult, points: &mut RtuPoints) {
    match result {
        ReadResult::Refused => slots.for_each(|slot| points.set(slot, f64::NAN)),
        _ => points.make_stale(slots),
    }
}
