//! The clock by which events grow old. Whatever the wall clock does, no event is removed early.
//!
//! This clock runs only while the engine does, and is never ahead of the wall clock. The wall clock may
//! get ahead of it, when it is set forward or the engine is stopped. That lead is believed only after
//! it has lasted for as long as events are kept. By then every earlier event is due for removal anyway.

use rusqlite::{Connection, OptionalExtension};

const TABLE: &str = "CREATE TABLE IF NOT EXISTS age_clock (one INTEGER PRIMARY KEY CHECK (one = 1),
    time INTEGER NOT NULL, lead INTEGER NOT NULL, held INTEGER NOT NULL)";

/// The clock's state, which is stored in the journal. All values are in milliseconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct AgeClock {
    /// What it shows, as a time since 1970.
    pub time: i64,
    /// The least that the wall clock has been ahead by, during `held`.
    lead: i64,
    /// How long the wall clock has been ahead.
    held: i64,
}

impl AgeClock {
    /// Reads the stored clock. For a file that has none yet, it starts at `otherwise`.
    pub fn load(connection: &Connection, otherwise: i64) -> rusqlite::Result<AgeClock> {
        let mut stored = None;
        if connection.table_exists(None, "age_clock")? {
            let select = "SELECT time, lead, held FROM age_clock";
            stored = connection.query_row(select, [], |row| row.try_into()).optional()?;
        }
        let (time, lead, held) = stored.unwrap_or((otherwise, 0, 0));
        Ok(AgeClock { time, lead, held })
    }

    /// Stores the clock, and makes its table first if the file lacks it.
    pub fn save(&self, connection: &Connection) -> rusqlite::Result<()> {
        connection.prepare_cached(TABLE)?.execute([])?;
        let mut replace = connection.prepare_cached("REPLACE INTO age_clock VALUES (1, ?, ?, ?)")?;
        replace.execute([self.time, self.lead, self.held]).map(drop)
    }

    /// Moves on by `elapsed`, which was measured on a clock that never steps. `wall` is the wall clock
    /// now, and `keep` is how long events are kept.
    pub fn advance(&mut self, elapsed: i64, wall: i64, keep: i64) {
        self.time = self.time.saturating_add(elapsed).min(wall);
        let lead = wall.saturating_sub(self.time);
        if self.lead == 0 || lead == 0 {
            self.lead = lead;
            self.held = 0;
            return;
        }
        self.lead = self.lead.min(lead);
        self.held = self.held.saturating_add(elapsed);
        if self.held >= keep {
            *self = AgeClock { time: self.time.saturating_add(self.lead), lead: 0, held: 0 };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEEP: i64 = 90;

    /// What the clock shows on each day, under a wall clock that is off by `error(day)`.
    fn days(error: impl Fn(i64) -> i64) -> Vec<i64> {
        let mut clock = AgeClock::default();
        let advance = |day| {
            clock.advance(i64::from(day > 0), day + error(day), KEEP);
            clock.time
        };
        (0..300).map(advance).collect()
    }

    #[test]
    fn a_passing_step_forward_is_never_believed() {
        assert_eq!(days(|day| if (10..99).contains(&day) { 365 } else { 0 }), Vec::from_iter(0..300));
    }

    #[test]
    fn a_lasting_step_is_believed_once_all_before_it_is_due_and_only_by_its_least() {
        let shown = days(|day| match day {
            ..10 => 0,
            100 => 5000,
            _ => 365,
        });
        assert_eq!([shown[99], shown[100], shown[299]], [99, 465, 664]);
    }

    #[test]
    fn what_a_slow_clock_stamped_is_kept_its_full_time() {
        let shown = days(|day| if day == 10 { -20_000 } else { 0 });
        let stamp = 10 - 20_000;
        assert_eq!((10..300).find(|&day| stamp < shown[day] - KEEP), Some(101));
        assert_eq!(shown[299], 299);
    }
}
