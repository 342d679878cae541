//! CSV output.

use super::Value;
use crate::files::load::needs_text_mark;

/// UTF-8 with commas and line feeds. Text that Excel would run as a formula gets a leading apostrophe,
/// which the loader drops again.
pub fn csv(rows: impl IntoIterator<Item = Vec<Value>>) -> Vec<u8> {
    let mut writer = ::csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    for row in rows {
        let fields = row.into_iter().map(|value| match value {
            Value::Text(text) if needs_text_mark(&text) => format!("'{text}"),
            Value::Text(text) => text,
            other => other.to_string(),
        });
        writer.write_record(fields).expect("a flexible writer into memory cannot fail");
    }
    writer.into_inner().expect("flushing into memory cannot fail")
}
