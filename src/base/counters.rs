//! What each RTU counts, for the status and the metrics.

use std::sync::atomic::{AtomicU64, Ordering};

macro_rules! counters {
    ($($variant:ident $name:literal $help:literal,)*) => {
        /// One thing that is counted for each RTU.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Counter {
            $(#[doc = $help] $variant,)*
        }

        impl Counter {
            /// In the order in which the status and the metrics list them.
            pub const ALL: &[Counter] = &[$(Counter::$variant,)*];

            /// Its key in the status, and the stem of its metric's name.
            pub fn name(self) -> &'static str {
                [$($name,)*][self as usize]
            }

            /// The `HELP` line of its metric.
            pub fn help(self) -> &'static str {
                [$($help,)*][self as usize]
            }
        }
    };
}

counters! {
    FramesIn "frames_in" "Well-formed frames and replies received",
    BadFrames "bad_frames" "Frames, messages and replies that were refused, and stretches of noise",
    Unmapped "unmapped" "Records whose index or lookup found no point",
    FramesOut "frames_out" "Frames and requests sent",
    MessagesIn "messages_in" "Messages applied to the points",
    NoiseBytes "noise_bytes" "Bytes between frames that were skipped",
    UnknownMessages "unknown_messages" "Messages whose code is not in the table",
    ExtraBytes "extra_bytes" "Bytes after a message's last field that were ignored",
    SequenceGaps "sequence_gaps" "Jumps in the peer's sequence number",
    SendFailures "send_failures" "Messages that could not be built from the points",
    Connects "connects" "Connections made or accepted",
    Timeouts "timeouts" "Times that the peer was silent for too long",
    Exceptions "exceptions" "Modbus exceptions from or to the peer",
    Commands "commands" "Commands sent",
    CommandsRefused "commands_refused" "Commands refused or failed",
    FilesIn "files_in" "Uploaded files that were accepted",
    FilesRefused "files_refused" "Uploaded files that were refused",
    LoginsRefused "logins_refused" "Logins that were refused",
    LostPackets "lost_packets" "Numbered packets that no network brought in time",
    DuplicatePackets "duplicate_packets" "Copies and late packets that were dropped",
    PeerRestarts "peer_restarts" "Restarts that senders announced",
    ForeignDatagrams "foreign_datagrams" "Datagrams from an address that is not a peer",
    SendErrors "send_errors" "Datagrams that the system would not send",
    Records "records" "Records received",
    RecordsDropped "records_dropped" "Open records dropped from a full list",
    EdgesDropped "edges_dropped" "DI edges that could not be sent on in time",
    StandbyMessages "standby_messages" "Messages not taken, as their sender is the standby",
}

/// One RTU's counts. Any thread may add to them without a lock.
#[derive(Debug)]
pub struct Counters([AtomicU64; Counter::ALL.len()]);

impl Default for Counters {
    fn default() -> Counters {
        Counters(std::array::from_fn(|_| AtomicU64::new(0)))
    }
}

impl Counters {
    /// Counts `amount` more.
    pub fn add(&self, counter: Counter, amount: usize) {
        self.0[counter as usize].fetch_add(amount as u64, Ordering::Relaxed);
    }

    /// The count so far.
    pub fn get(&self, counter: Counter) -> u64 {
        self.0[counter as usize].load(Ordering::Relaxed)
    }
}
