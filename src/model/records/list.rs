//! One RTU's open records, and its latest ones.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use super::{Record, RecordObserver};
use crate::points::RtuId;

/// Past either bound, the open record that has gone longest without an update is dropped.
const MAX_OPEN: usize = 10_000;
const MAX_OPEN_BYTES: usize = 32 << 20;
/// Past either bound, the oldest of the latest records is forgotten.
const MAX_RECENT: usize = 200;
const MAX_RECENT_BYTES: usize = 4 << 20;
/// Roughly what a field takes besides its name and its text.
const FIELD_BYTES: usize = 128;

/// The records of one RTU that are kept in memory. Its size is bounded, whatever the peer sends.
#[derive(Default)]
pub struct RecordList {
    /// By the serial number of their last update.
    open: BTreeMap<u64, Arc<Record>>,
    /// The serial number of each open record, by its key.
    serials: HashMap<String, u64>,
    last_serial: u64,
    open_bytes: usize,
    recent: VecDeque<Arc<Record>>,
    recent_bytes: usize,
    observer: Option<Arc<dyn RecordObserver>>,
}

impl RecordList {
    /// Sets who is told of each new or updated record.
    pub fn observe(&mut self, observer: Option<Arc<dyn RecordObserver>>) {
        self.observer = observer;
    }

    /// The open records. The one that was updated last comes last.
    pub fn open(&self) -> impl Iterator<Item = &Arc<Record>> {
        self.open.values()
    }

    /// The latest records, open or not, the oldest first.
    pub fn recent(&self) -> impl Iterator<Item = &Arc<Record>> {
        self.recent.iter()
    }

    /// The open record that has this key.
    pub fn get(&self, key: &str) -> Option<&Arc<Record>> {
        self.open.get(self.serials.get(key)?)
    }

    /// Takes a record from the peer, and tells how many open ones were dropped to make room. A record
    /// that only repeats an open one is ignored.
    pub fn add(&mut self, rtu: RtuId, record: Record) -> usize {
        let known = record.key.as_deref().and_then(|key| self.get(key));
        if record.open && known.is_some_and(|known| known.fields == record.fields) {
            return 0;
        }
        let record = Arc::new(record);
        self.recent_bytes += memory_of(&record);
        self.recent.push_back(record.clone());
        while self.recent.len() > MAX_RECENT || self.recent_bytes > MAX_RECENT_BYTES {
            self.recent_bytes -= self.recent.pop_front().map_or(0, |oldest| memory_of(&oldest));
        }
        let dropped = self.update_open(record.clone());
        if let Some(observer) = &self.observer {
            observer.recorded(rtu, &record);
            for oldest in &dropped {
                observer
                    .recorded(rtu, &Record { open: false, unix_ms: record.unix_ms, ..Record::clone(oldest) });
            }
        }
        dropped.len()
    }

    /// Brings back the open list from earlier records, the oldest first. Call it before the driver
    /// starts. The observer hears nothing.
    pub fn restore(&mut self, records: impl IntoIterator<Item = Record>) {
        for record in records {
            self.update_open(Arc::new(record));
        }
    }

    /// Opens, replaces or closes the record's key. Gives the open records that were dropped to make room.
    fn update_open(&mut self, record: Arc<Record>) -> Vec<Arc<Record>> {
        let Some(key) = &record.key else { return Vec::new() };
        self.close(key);
        if record.open {
            self.last_serial += 1;
            self.serials.insert(key.clone(), self.last_serial);
            self.open_bytes += memory_of(&record);
            self.open.insert(self.last_serial, record);
        }
        let mut dropped = Vec::new();
        while (self.open.len() > MAX_OPEN || self.open_bytes > MAX_OPEN_BYTES)
            && let Some(oldest) = self.open.values().next().cloned()
        {
            self.close(oldest.key.as_deref().unwrap_or_default());
            dropped.push(oldest);
        }
        dropped
    }

    fn close(&mut self, key: &str) {
        if let Some(record) = self.serials.remove(key).and_then(|serial| self.open.remove(&serial)) {
            self.open_bytes -= memory_of(&record);
        }
    }
}

/// Roughly how many bytes the record takes.
fn memory_of(record: &Record) -> usize {
    let fields = record.fields.iter();
    let bytes = fields.map(|(name, value)| FIELD_BYTES + name.len() + value.as_str().map_or(0, str::len));
    bytes.sum::<usize>() + record.key.as_ref().map_or(0, |key| 2 * key.len())
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;

    #[derive(Default)]
    struct Heard(Mutex<Vec<Record>>);

    impl RecordObserver for Heard {
        fn recorded(&self, _: RtuId, record: &Record) {
            self.0.lock().push(record.clone());
        }
    }

    fn record(key: usize, open: bool, text: &str) -> Record {
        let fields = [("text".to_owned(), text.into())].into_iter().collect();
        Record { message: "alarms".into(), key: Some(key.to_string()), open, unix_ms: 0, fields }
    }

    fn add_all(list: &mut RecordList, records: impl IntoIterator<Item = Record>) -> usize {
        records.into_iter().map(|record| list.add(RtuId::new(1).unwrap(), record)).sum()
    }

    #[test]
    fn what_the_observer_hears_restores_the_open_list() {
        let mut list = RecordList::default();
        let heard = Arc::new(Heard::default());
        list.observe(Some(heard.clone()));
        let [raised, updated] = ["raised", "updated"].map(|text| record(1, true, text));
        add_all(
            &mut list,
            [raised.clone(), raised, record(2, true, ""), updated.clone(), record(2, false, "")],
        );
        assert_eq!(heard.0.lock().len(), 4, "the repeat is no news");
        let mut restored = RecordList::default();
        restored.restore(heard.0.lock().clone());
        for list in [list, restored] {
            assert_eq!(list.open().map(|record| &**record).collect::<Vec<_>>(), [&updated]);
        }
    }

    #[test]
    fn a_full_list_drops_its_oldest_record() {
        let mut list = RecordList::default();
        assert_eq!(add_all(&mut list, (0..10_003).map(|key| record(key, true, ""))), 3);
        assert!(list.get("2").is_none() && list.get("3").is_some());
        assert_eq!(list.recent().count(), 200);
        add_all(&mut list, (0..40).map(|key| record(key, true, &"x".repeat(1 << 20))));
        assert_eq!((list.open().count(), list.recent().count()), (31, 3));
    }
}
