//! The lines of the plan in force. They outlast their drivers, so a reload leaves a line open.

use std::any::Any;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Line;
use crate::protocol::line::LineSettings;

type AnyLine = Arc<dyn Any + Send + Sync>;

/// Each line that a driver has asked for, with its settings.
#[derive(Default)]
pub struct OpenLines {
    lines: Mutex<Vec<(LineSettings, AnyLine)>>,
}

impl OpenLines {
    /// The line with these settings. `make` is called if no RTU has asked for it before.
    pub fn share<S: Send + 'static>(
        &self,
        settings: &LineSettings,
        make: impl FnOnce() -> Arc<Line<S>>,
    ) -> Arc<Line<S>> {
        let mut lines = self.lines.lock();
        let known = lines
            .iter()
            .filter(|(own, _)| own == settings)
            .find_map(|(_, line)| line.clone().downcast().ok());
        known.unwrap_or_else(|| {
            let line = make();
            lines.push((settings.clone(), line.clone()));
            line
        })
    }

    /// Lets go of all other lines. Each closes once its last user has gone.
    pub fn keep_only(&self, wanted: &[&LineSettings]) {
        self.lines.lock().retain(|(own, _)| wanted.contains(&own));
    }
}
