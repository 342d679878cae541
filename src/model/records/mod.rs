//! Messages that are events and not states, such as alarms: named fields, and a list of the open ones.

mod list;
mod rule;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use list::RecordList;
pub use rule::RecordRule;

use crate::points::RtuId;

/// One event from the peer, such as an alarm that is raised or cleared.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// The name of the message that brought it.
    pub message: String,
    /// A later record with the same key is an update of this one.
    pub key: Option<String>,
    /// It is still in force, as an alarm that has not been cleared. Never true without a key.
    pub open: bool,
    /// When it came.
    pub unix_ms: i64,
    /// Bytes are hexadecimal text, and "no data" is null.
    pub fields: Map<String, Value>,
}

/// Is told of every new or updated record, in order. It is called under the list's lock, so it must
/// only copy the record into a bounded queue.
pub trait RecordObserver: Send + Sync {
    /// An open record that is dropped to make room comes once more, with `open` false.
    fn recorded(&self, rtu: RtuId, record: &Record);
}
