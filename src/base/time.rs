//! Time as the pure parts see it: a value that their caller passes in.

use std::ops::Add;
use std::time::Duration;

/// Milliseconds on a clock that never steps. Every deadline is one of these.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(pub u64);

impl Tick {
    /// Later than every real deadline, so that `min` finds the next one.
    pub const NEVER: Tick = Tick(u64::MAX);

    /// The time from `earlier` to this. Zero if that is later.
    pub fn since(self, earlier: Tick) -> Duration {
        Duration::from_millis(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Tick {
    type Output = Tick;

    fn add(self, wait: Duration) -> Tick {
        Tick(self.0.saturating_add(u64::try_from(wait.as_millis()).unwrap_or(u64::MAX)))
    }
}

/// One instant on both clocks. The wall clock only stamps changes; it never times anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Now {
    pub tick: Tick,
    pub unix_ms: i64,
}

impl Now {
    /// The instant this much earlier.
    pub fn before(self, time: Duration) -> Now {
        let ms = u64::try_from(time.as_millis()).unwrap_or(u64::MAX).min(self.tick.0);
        Now { tick: Tick(self.tick.0 - ms), unix_ms: self.unix_ms.saturating_sub_unsigned(ms) }
    }
}

impl Add<Duration> for Now {
    type Output = Now;

    fn add(self, wait: Duration) -> Now {
        Now {
            tick: self.tick + wait,
            unix_ms: self.unix_ms.saturating_add(i64::try_from(wait.as_millis()).unwrap_or(i64::MAX)),
        }
    }
}

/// RFC 3339 in UTC, to the millisecond.
pub fn rfc3339(unix_ms: i64) -> String {
    let time = jiff::Timestamp::from_millisecond(unix_ms).unwrap_or_default();
    format!("{time:.3}")
}

/// Lets a log line through at a limited rate, so that a noisy peer cannot fill the disk.
#[derive(Clone, Debug, Default)]
pub struct LogGate {
    reopens: Tick,
    passed: u32,
}

impl LogGate {
    const LINES: u32 = 5;
    const PERIOD: Duration = Duration::from_secs(10);

    /// Whether a line may be logged now. Each call counts as a line.
    pub fn allows(&mut self, now: Tick) -> bool {
        if now >= self.reopens {
            *self = LogGate { reopens: now + Self::PERIOD, passed: 0 };
        }
        self.passed = self.passed.saturating_add(1);
        self.passed <= Self::LINES
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_logs_five_lines_every_ten_seconds() {
        let mut gate = LogGate::default();
        let lines = (0..30_000).filter(|&ms| gate.allows(Tick(ms))).count();
        assert_eq!(lines, 15);
    }
}
