//! Journals records, and brings the open ones back at a start.

use std::sync::Arc;

use serde_json::Value;

use crate::model::records::{Record, RecordObserver};
use crate::plan::Plan;
use crate::points::RtuId;
use crate::runtime::journal::{EventKind, Journal, JournalEvent, OpenNow, OpenRecord};
use crate::runtime::live::Live;

struct RecordWatcher(Journal);

impl RecordObserver for RecordWatcher {
    fn recorded(&self, rtu: RtuId, record: &Record) {
        let fields = Value::from(record.fields.clone());
        let state = if record.open { "open" } else { "closed" };
        let key = record.key.as_ref().map(|key| format!(" {key} is {state}")).unwrap_or_default();
        let event = JournalEvent::at(
            record.unix_ms,
            EventKind::Record,
            &format!("{}{key}: {fields}", record.message),
        )
        .of_rtu(rtu)
        .with("message", record.message.as_str())
        .with("key", record.key.clone())
        .with("open", record.open)
        .with("fields", fields);
        self.0.record(JournalEvent { open_record: stored(rtu, record), ..event });
    }
}

fn stored(rtu: RtuId, record: &Record) -> Option<OpenRecord> {
    let json = record.open.then(|| serde_json::json!(record).to_string());
    Some(OpenRecord { rtu, key: record.key.clone()?, record: json })
}

/// Lets the journal ask which records are open, without keeping the site alive.
pub fn open_now(live: &Arc<Live>) -> OpenNow {
    let live = Arc::downgrade(live);
    Box::new(move || {
        let Some(live) = live.upgrade() else { return Vec::new() };
        let of_rtu = |rtu| {
            let open: Vec<_> = live.rtu(rtu).records.lock().open().cloned().collect();
            open.into_iter().filter_map(move |record| stored(rtu, &record))
        };
        RtuId::all().flat_map(of_rtu).collect()
    })
}

/// Opens again the stored records of the plan's RTUs, and journals every record from now on.
pub fn restore_and_observe(live: &Live, plan: &Plan, open: Vec<OpenRecord>) {
    for OpenRecord { rtu, record, .. } in open.into_iter().filter(|open| plan.rtu(open.rtu).is_some()) {
        let record = record.and_then(|json| serde_json::from_str::<Record>(&json).ok());
        live.rtu(rtu).records.lock().restore(record);
    }
    live.observe_records(Some(Arc::new(RecordWatcher(live.journal.clone()))));
}
