//! The acceptance report's sheets, headed in Chinese and English.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::record::{RowState, TestRecord, TestRow};
use crate::files::export::{SheetData, Value};

/// Excel's limit, less the header.
const ROWS_ON_A_SHEET: usize = 1_048_575;

const COLUMNS: [&str; 16] = [
    "RTU",
    "类型 Type",
    "点号 Point",
    "名称 Name",
    "来源 Source",
    "结果 Result",
    "观测 Observed",
    "备注 Remark",
    "判定时间 Marked",
    "实测 0 Seen 0",
    "实测 1 Seen 1",
    "实测变化 Changed",
    "强制 0 Forced 0",
    "强制 1 Forced 1",
    "强制变化 Forced change",
    "重新开始 Started again",
];

/// The whole report: a summary, then the points, then the withdrawn ones if there are any.
pub fn sheets(record: &TestRecord<'_>) -> Vec<SheetData> {
    let zone = TimeZone::system();
    let mut sheets = vec![summary(record, &zone)];
    for (name, rows) in [("测点 Points", &record.points), ("已作废 Withdrawn", &record.withdrawn)] {
        for (part, number) in rows.chunks(ROWS_ON_A_SHEET).zip(1..) {
            let header = COLUMNS.map(Value::from).to_vec();
            sheets.push(SheetData {
                name: if number == 1 { name.into() } else { format!("{name} {number}") },
                rows: [header].into_iter().chain(part.iter().map(|row| cells(row, &zone))).collect(),
                ..SheetData::default()
            });
        }
    }
    sheets
}

/// The host's local time, with its offset.
fn time(unix_ms: Option<i64>, zone: &TimeZone) -> Value {
    unix_ms.and_then(|ms| Timestamp::from_millisecond(ms).ok()).map_or(Value::Empty, |time| {
        Value::Text(time.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M:%S%.3f %:z").to_string())
    })
}

fn summary(record: &TestRecord<'_>, zone: &TimeZone) -> SheetData {
    let test = &record.test;
    let totals = record.totals();
    let count = |count: usize| Value::Number(count as f64);
    let rtus = test.rtus.iter().map(u8::to_string).collect::<Vec<_>>().join(", ");
    let mut rows: Vec<(&str, Value)> = vec![
        ("点对点测试报告 Point-to-point test report", "内容 Value".into()),
        ("名称 Name", test.name.as_str().into()),
        ("站点 Site", test.site.as_str().into()),
        ("RTU", if rtus.is_empty() { "全部 All".into() } else { Value::Text(rtus) }),
        ("开始 Started", time(Some(test.started), zone)),
        ("结束 Finished", test.finished.map_or("未结束 Still running".into(), |ms| time(Some(ms), zone))),
        ("测点总数 Points", count(totals.points)),
        ("已实测 Seen", count(totals.seen)),
        ("仅强制 Forced only", count(totals.forced_only)),
        ("合格 Passed", count(totals.passed)),
        ("不合格 Failed", count(totals.failed)),
        ("未测 Open", count(totals.open)),
        ("配置 Configuration SHA-256", test.configuration().into()),
        (
            "测试期间配置已变更 Configuration changed",
            if test.configuration_changed() { "是 Yes" } else { "否 No" }.into(),
        ),
    ];
    if test.configuration_changed() {
        rows.push(("重新开始的测点 Points started again", count(totals.restarted)));
        rows.push(("作废的判定 Marks withdrawn", count(record.withdrawn.len())));
        rows.extend(test.configurations.iter().map(|configuration| {
            let since = time(Some(configuration.since), zone);
            ("配置生效 In force from", Value::Text(format!("{since}\n{}", configuration.sha256)))
        }));
    }
    rows.push(("软件 Software", concat!("atsrtu ", env!("CARGO_PKG_VERSION")).into()));
    rows.extend(["测试人 Tested by", "见证人 Witnessed by"].map(|label| (label, Value::Empty)));
    let rows = rows.into_iter().map(|(label, value)| vec![label.into(), value]).collect();
    SheetData { name: "汇总 Summary".into(), rows, ..SheetData::default() }
}

fn cells(row: &TestRow<'_>, zone: &TimeZone) -> Vec<Value> {
    let result = match row.state() {
        RowState::Open => "未测 Open",
        RowState::Seen => "已实测 Seen",
        RowState::Passed => "合格 Passed",
        RowState::Failed => "不合格 Failed",
    };
    let observed = match (row.is_seen(), row.is_forced_only()) {
        (true, _) => "实测 Real",
        (_, true) => "仅强制 Forced only",
        _ => "",
    };
    let mut cells =
        vec![Value::Number(row.rtu.into()), row.kind.name().into(), Value::Number(row.point.into())];
    cells.extend([&*row.name, &*row.source, result, observed, row.remark()].map(Value::from));
    let times = [row.mark.as_ref().map(|mark| mark.time)].into_iter().chain(row.times).chain([row.restarted]);
    cells.extend(times.map(|unix_ms| time(unix_ms, zone)));
    cells
}
