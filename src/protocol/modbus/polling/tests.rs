//! Tests of how rows become reads, and of what replies and DOs become.

use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::base::diagnostic::Place;
use crate::base::time::Now;
use crate::points::PointType::{Ai, Di, Do, Tx};
use crate::points::{
    Cause, Database, Expiry, PointId, PointTable, PointType, Quality, RtuId, RtuPoints, RtuTraits, Run,
    ValueRange,
};
use crate::protocol::modbus::registers::{ModbusAddress, RegisterFormat, RegisterRun, RunOptions};

fn run(kind: PointType, count: usize, source: &str, format: &str) -> RegisterRun {
    let source = ModbusAddress::parse(source).unwrap();
    let format = RegisterFormat::parse(format).unwrap();
    RegisterRun {
        kind,
        slots: 0..count,
        source,
        format,
        scale: 1.0,
        offset: 0.0,
        expiry: Expiry::Never,
        options: RunOptions::default(),
    }
}

fn scaled(run: RegisterRun, scale: f64, offset: f64) -> RegisterRun {
    RegisterRun { scale, offset, ..run }
}

/// The plan of these rows, in consecutive slots, and the points that it feeds.
fn plan(max_read: u16, max_gap: u16, mut runs: Vec<RegisterRun>) -> (PollPlan, RtuPoints) {
    let mut next = 0;
    for run in &mut runs {
        run.slots = next..next + run.slots.len();
        next = run.slots.end;
    }
    let mut points = RtuPoints::default();
    let all = Run::new(PointId::new(Ai, 1), 0..next, Place::file("points.csv"));
    points.replace_table(Some(Arc::new(PointTable::new(RtuTraits::default(), vec![all]))));
    let wait = Duration::from_secs(1);
    let settings = PollSettings {
        unit: 1,
        poll: wait,
        timeout: wait,
        reply_timeout: wait,
        max_read,
        max_gap,
        ..PollSettings::default()
    };
    (PollPlan::new(settings, runs), points)
}

fn reads(blocks: &[PlannedRead]) -> Vec<String> {
    blocks.iter().map(|block| block.read.to_string()).collect()
}

fn decoded(run: RegisterRun, words: &[u16]) -> Option<f64> {
    let (plan, mut points) = plan(125, 0, vec![run]);
    plan.blocks()[0].apply(words, &mut points);
    (points.quality(0) == Quality::Good).then(|| points.value(0))
}

#[test]
fn each_format_and_byte_order_is_read_and_written() {
    let cases: [(&str, &[u16], f64); 9] = [
        ("u16", &[0xFF9C], 65436.0),
        ("i16", &[0xFF9C], -100.0),
        ("i16 ba", &[0x9CFF], -100.0),
        ("u32", &[0xFFFF, 0xFFFE], 4_294_967_294.0),
        ("i32", &[0xFFFF, 0xFFFE], -2.0),
        ("u32 cdab", &[0x0304, 0x0102], 16_909_060.0),
        ("u32 badc", &[0x0201, 0x0403], 16_909_060.0),
        ("u32 dcba", &[0x0403, 0x0201], 16_909_060.0),
        ("f32 cdab", &[0x0000, 0xC020], -2.5),
    ];
    for (format, words, value) in cases {
        assert_eq!(decoded(run(Ai, 1, "hr:7", format), words), Some(value), "{format}");
        let write = match *words {
            [one, other] => Write::Registers(7, [one, other]),
            _ => Write::Register(7, words[0]),
        };
        assert_eq!(plan(125, 0, vec![run(Do, 1, "hr:7", format)]).0.write(0, value), Ok(write), "{format}");
    }
}

#[test]
fn scaling_gives_the_decimal_that_people_expect() {
    for (raw, scale, offset, value) in
        [(6000, 0.1, 0.0, 600.0), (3, 0.1, 0.0, 0.3), (2981, 0.1, -273.15, 24.95), (3, 1.0 / 3.0, 0.0, 1.0)]
    {
        assert_eq!(decoded(scaled(run(Ai, 1, "hr:0", "u16"), scale, offset), &[raw]), Some(value));
    }
    let range = scaled(run(Ai, 1, "hr:0", "i16"), -0.1, 0.0).range();
    assert_eq!(range, ValueRange { low: -3276.7, high: 3276.8, whole: false });
}

#[test]
fn a_di_is_one_when_its_register_is_not_zero_and_a_float_that_is_no_number_is_invalid() {
    assert_eq!(decoded(run(Di, 1, "hr:0", "u16"), &[0x0100]), Some(1.0));
    assert_eq!(decoded(run(Di, 1, "hr:0", "u16"), &[0]), Some(0.0));
    for kind in [Di, Ai] {
        assert_eq!(decoded(run(kind, 1, "hr:0", "f32"), &[0x7FC0, 0]), None);
        assert_eq!(decoded(run(kind, 1, "hr:0", "f32"), &[0xFF80, 0]), None);
    }
}

#[test]
fn a_row_that_no_device_could_serve_is_refused() {
    for (run, fault) in [
        (run(Tx, 1, "hr:0", "u16"), "not text"),
        (run(Do, 1, "di:0", "u16"), "read-only"),
        (run(Do, 1, "ir:0", "u16"), "read-only"),
        (run(Di, 1, "coil:0", "f32"), "leave Format empty"),
        (scaled(run(Di, 1, "hr:0", "u16"), 2.0, 0.0), "a DI is 0 or 1"),
        (scaled(run(Ai, 1, "hr:0", "u16"), 0.0, 0.0), "Scale of 0"),
        (run(Ai, 1, "hr:65535", "u32"), "reaches address 65536"),
        (run(Di, 2, "hr:65535.15", "u16"), "reaches address 65536"),
    ] {
        assert!(run.check().unwrap_err().contains(fault), "{run:?}");
    }
    assert_eq!(run(Ai, 2, "hr:65532", "u32").check(), Ok(()));
}

#[test]
fn a_point_keeps_its_meaning_however_its_run_is_cut() {
    for (source, format, third) in
        [("hr:4", "f32", "hr:8"), ("hr:4.14", "u16", "hr:5.0"), ("di:4", "u16", "di:6")]
    {
        let long = run(Ai, 5, source, format);
        assert_eq!(long.source_at(2).to_string(), third);
        let alone = RegisterRun { slots: 9..10, ..run(Ai, 1, third, format) };
        assert_eq!(long.meaning().of(2), alone.meaning().of(0));
        assert_ne!(long.meaning().of(1), alone.meaning().of(0));
        assert_ne!(long.meaning().of(2), scaled(alone, 0.1, 0.0).meaning().of(0));
    }
    assert_ne!(run(Di, 1, "hr:0.1", "u16").meaning().of(0), run(Di, 1, "hr:1", "u16").meaning().of(0));
}

#[test]
fn neighbours_share_a_read_and_a_32_bit_value_is_never_cut() {
    let runs = vec![
        run(Ai, 1, "hr:311", "u16"),
        run(Ai, 100, "hr:0", "u32"),
        run(Di, 20, "hr:204.0", "u16"),
        run(Di, 2001, "coil:0", "u16"),
        run(Ai, 1, "ir:0", "u16"),
        run(Do, 1, "hr:206", "u16"),
    ];
    let expected = ["coil:0-1999", "coil:2000", "ir:0", "hr:0-123", "hr:124-205", "hr:311"];
    assert_eq!(reads(plan(125, 4, runs.clone()).0.blocks()), expected);
    assert_eq!(reads(plan(125, 3, runs).0.blocks())[4..6], ["hr:124-199", "hr:204-205"]);
}

#[test]
fn a_block_is_split_at_a_gap_before_its_middle() {
    let (plan, _) = plan(125, 9, vec![run(Ai, 6, "hr:0", "u16"), run(Di, 3, "hr:8.0", "u16")]);
    let [numbers, bits] = plan.blocks()[0].split().unwrap();
    assert_eq!(reads(&numbers.split().unwrap()), ["hr:0-2", "hr:3-5"]);
    assert_eq!((bits.read.to_string(), bits.split()), ("hr:8".into(), None));
}

#[test]
fn a_command_is_never_rounded_or_clamped() {
    let (plan, _) =
        plan(125, 0, vec![run(Do, 2, "coil:4", "u16"), scaled(run(Do, 1, "hr:9", "u16"), 0.1, 0.0)]);
    assert_eq!(plan.write(1, 1.0), Ok(Write::Coil(5, true)));
    assert_eq!(plan.write(1, 2.0).unwrap_err(), "takes 0 or 1");
    assert_eq!(plan.write(2, 0.3), Ok(Write::Register(9, 3)));
    for value in [0.35, -0.1, 6553.6] {
        assert_eq!(plan.write(2, value).unwrap_err(), "takes a number from 0 to 6553.5, in steps of 0.1");
    }
}

#[test]
fn a_reply_restarts_the_ageing_of_its_points() {
    let expiry = Expiry::Stale(Duration::from_secs(3));
    let (plan, mut points) = plan(125, 0, vec![RegisterRun { expiry, ..run(Ai, 1, "hr:0", "u16") }]);
    let database = Database::default();
    let rtu = RtuId::new(1).unwrap();
    let aged = Run { expiry, ..points.table().unwrap().runs()[0].clone() };
    points.replace_table(Some(Arc::new(PointTable::new(RtuTraits::default(), vec![aged]))));
    let at = |seconds| database.write(rtu, Cause::Data, Now::default() + Duration::from_secs(seconds));
    *at(0) = points;
    for seconds in [0, 2] {
        plan.blocks()[0].apply(&[7], &mut at(seconds));
    }
    for (seconds, quality) in [(4, Quality::Good), (5, Quality::Stale)] {
        at(seconds).expire();
        assert_eq!(database.read(rtu).quality(0), quality);
    }
}

fn any_run() -> impl Strategy<Value = RegisterRun> {
    (1..40_usize, 0..60, 0..16, 0..3).prop_map(|(count, address, bit, shape)| match shape {
        0 => run(Ai, count, &format!("hr:{address}"), "u16"),
        1 => run(Ai, count, &format!("hr:{address}"), "u32"),
        _ => run(Ai, count, &format!("hr:{address}.{bit}"), "u16"),
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn however_reads_are_cut_and_split_each_point_gets_its_own_address(
        runs in prop::collection::vec(any_run(), 1..6),
        max_read in 1..50_u16,
        max_gap in 0..9_u16,
        splits in 0..30,
    ) {
        let word = |address: u16| address.wrapping_mul(40_503);
        let (plan, mut points) = plan(max_read, max_gap, runs.clone());
        let mut blocks = plan.blocks().to_vec();
        for _ in 0..splits {
            let block = blocks.remove(0);
            blocks.extend(block.split().map_or(vec![block], Vec::from));
        }
        for block in &blocks {
            let Read { first, count, .. } = block.read;
            prop_assert!(count <= max_read.max(2));
            block.apply(&(first..first + count).map(word).collect::<Vec<_>>(), &mut points);
        }
        let sources =
            runs.iter().flat_map(|run| run.slots.clone().map(move |at| (run.source_at(at), run.format)));
        for (slot, (ModbusAddress { address, bit, .. }, format)) in sources.enumerate() {
            let expected = match (bit, format.width()) {
                (Some(bit), _) => f64::from(word(address) >> bit & 1),
                (None, 1) => word(address).into(),
                _ => f64::from(word(address)) * 65536.0 + f64::from(word(address + 1)),
            };
            prop_assert_eq!((points.value(slot), points.quality(slot)), (expected, Quality::Good));
        }
    }
}

#[test]
fn with_a_max_read_of_one_each_read_is_one_register_or_one_bit() {
    let (plan, _) = plan(1, 8, vec![run(Di, 2, "coil:0", "u16"), run(Di, 17, "hr:0.0", "u16")]);
    assert_eq!(reads(plan.blocks()), ["coil:0", "coil:1", "hr:0", "hr:1"]);
}

#[test]
fn rows_share_a_read_only_if_their_periods_are_equal() {
    let every = |seconds, source| RegisterRun {
        options: RunOptions { period: Some(Duration::from_secs(seconds)), ..RunOptions::default() },
        ..run(Ai, 2, source, "u16")
    };
    let (plan, _) = plan(125, 0, vec![every(10, "hr:0"), every(1, "hr:2"), run(Ai, 1, "hr:4", "u16")]);
    assert_eq!(reads(plan.blocks()), ["hr:0-1", "hr:2-4"]);
    assert_eq!(plan.blocks()[0].split().unwrap().map(|half| half.period.as_secs()), [10, 10]);
    let other = |runs| self::plan(125, 0, runs).0;
    assert!(plan.has_same_periods(&other(vec![every(10, "hr:0"), every(5, "hr:20")])));
    assert!(!plan.has_same_periods(&other(vec![every(10, "hr:0"), every(10, "hr:2")])));
}

#[test]
fn all_that_decides_a_value_is_part_of_its_meaning_and_its_period_is_not() {
    let with = |options| RegisterRun { options, ..run(Di, 1, "hr:0", "u16") }.meaning().rule;
    let formats =
        ["u16", "u64", "i64", "f64", "bcd", "bcd32", "sm16", "u8 high", "u8 low", "i8 low", "bits 0-3"];
    let texts = ["text 4", "text 3", "text 4 ba", "text 4 gbk"];
    let mut rules: Vec<u64> =
        formats.iter().chain(&texts).map(|format| run(Di, 1, "hr:0", format).meaning().rule).collect();
    rules.push(with(RunOptions { inverts: true, ..RunOptions::default() }));
    rules.extend([1, 2].map(|pattern| with(RunOptions { no_data: vec![pattern], ..RunOptions::default() })));
    assert_eq!(rules.iter().collect::<std::collections::HashSet<_>>().len(), rules.len());
    assert_eq!(with(RunOptions { period: Some(Duration::from_secs(9)), ..RunOptions::default() }), rules[0]);
}

#[test]
fn a_basic_format_has_the_range_that_stored_point_tests_hold() {
    for (format, low, high) in [
        ("u16", 0.0, 65535.0),
        ("i16", -32768.0, 32767.0),
        ("u32", 0.0, 4_294_967_295.0),
        ("i32", -2_147_483_648.0, 2_147_483_647.0),
        ("f32", f32::MIN.into(), f32::MAX.into()),
    ] {
        assert_eq!(run(Ai, 1, "hr:0", format).range(), ValueRange { low, high, whole: format != "f32" });
    }
}
