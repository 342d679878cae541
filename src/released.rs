//! The module paths and names of release 0.1.0, which still resolve.
//!
//! Nothing in `src/` uses them. They are hidden from the documentation, and no module is added here.
//! The fields, variants and signatures behind them are the crate's inner parts, which no manual described.

/// The released names of methods that have been renamed.
mod methods {
    use crate::base::time::Tick;
    use crate::model::mapping::{Interface, ManualMessage};
    use crate::points::{PointTable, RtuId, Run};
    use crate::protocol::framed::{Environment, Outbox, SendError, StreamLink};
    use crate::protocol::iec104::{PendingDo, Plant, Station};
    use crate::runtime::live::{Live, Refusal};

    impl Interface {
        /// See [`Interface::manual_message`].
        pub fn requested(&self, name: &str) -> Option<usize> {
            self.manual_message(name)
        }
    }

    impl Live {
        /// See [`Live::environment`].
        pub fn host(&self, rtu: RtuId) -> Environment<'_> {
            self.environment(rtu)
        }

        /// See [`Live::send_manual_message`].
        pub async fn request(
            &self,
            rtu: RtuId,
            manual: ManualMessage,
            keys: &[String],
        ) -> Result<(), Refusal> {
            self.send_manual_message(rtu, manual, keys).await
        }
    }

    impl Outbox {
        /// See [`Outbox::send_manual_message`].
        pub fn request(
            &mut self,
            interface: &Interface,
            manual: &ManualMessage,
            env: Environment<'_>,
            send: impl FnMut(&[u8]),
        ) -> Result<(), SendError> {
            self.send_manual_message(interface, manual, env, send)
        }
    }

    impl PointTable {
        /// See [`PointTable::runs_that_change_alone`].
        pub fn lively_runs(&self) -> impl Iterator<Item = &Run> {
            self.runs_that_change_alone()
        }
    }

    impl<P: Plant> Station<P> {
        /// See [`Station::next_command`].
        pub fn next_order(&mut self, now: Tick) -> Option<PendingDo> {
            self.next_command(now)
        }
    }

    impl StreamLink {
        /// See [`StreamLink::send_manual_message`].
        pub fn handle_request(
            &mut self,
            manual: &ManualMessage,
            env: Environment<'_>,
        ) -> Result<(), SendError> {
            self.send_manual_message(manual, env)
        }
    }
}

/// What `plan` had, and now stands elsewhere or under another name.
pub mod plan {
    pub use crate::app::kinds::{compile, compile_table, settings};
    pub use crate::north::http::HttpSettings;
    pub use crate::north::iec104::Iec104Settings;
    pub use crate::north::modbus::ModbusSettings;
    pub use crate::south::forwarded::ForwardPlan;
    pub use crate::south::framed::{StreamEnd, StreamPlan};
    pub use crate::south::modbus_server::{ServePlan, ServeSettings};
    pub use crate::south::udp::{UdpNetwork as Network, UdpPlan, UdpSettings};
}

/// What `plan::diff` had under another name.
pub mod diff {
    pub use crate::plan::diff::PointEdit as Change;
}

/// The released modules that have moved. `points`, `plan` and `north` are still where they were.
pub mod modules {
    pub mod acceptance {
        pub use crate::runtime::point_test::*;
        pub use crate::runtime::point_test::{
            Observation as Sight, PointTests as Acceptance, RowState as State, TestRecord as Record,
            TestRow as Row,
        };
    }

    pub mod blocks {
        pub use crate::protocol::modbus::blocks::BlockFault as Trouble;
        pub use crate::protocol::modbus::blocks::*;
        pub use crate::protocol::modbus::blocks::{BlockReceiver as Receiver, ReadResult as Fate};
    }

    pub mod cli {
        pub use crate::app::cli::*;
    }

    pub mod counters {
        pub use crate::base::counters::*;
        pub use crate::north::iec104::Iec104Counters;
    }

    pub mod diagnostic {
        pub use crate::base::diagnostic::*;
    }

    pub mod driver {
        pub use crate::south::*;
    }

    pub mod embed {
        pub use crate::app::embed::*;
    }

    pub mod engine {
        pub use crate::app::engine::*;
    }

    pub mod export {
        pub use crate::files::export::*;
    }

    pub mod formula {
        pub use crate::model::formula::FormulaError as Fault;
        pub use crate::model::formula::ValueKind as Kind;
        pub use crate::model::formula::*;
    }

    pub mod frame {
        pub use crate::model::frame::FieldRole as Role;
        pub use crate::model::frame::*;
        pub use crate::model::frame::{FramePosition as Edge, FrameSpan as Span};
    }

    pub mod iec104 {
        pub use crate::protocol::iec104::ProtocolError as Fault;
        pub use crate::protocol::iec104::*;
        pub use crate::protocol::iec104::{
            AddressBases as Bases, CommandValue as Setting, PendingDo as Order, StationSettings as Settings,
        };
    }

    pub mod inbox {
        pub use crate::protocol::received_files::*;
        pub use crate::protocol::received_files::{
            FieldValue as Value, FileField as Field, FileFieldType as FieldType, FileRow as Row,
            HeaderRow as Header, RepeatedFields as Group,
        };

        impl DemoFile {
            /// The variables of a demo file's formulas.
            pub const VARIABLES: [&str; 3] = crate::model::variables::DemoFileVariables::NAMES;
        }
    }

    pub mod inspect {
        pub use crate::protocol::inspect::*;
        pub use crate::protocol::inspect::{
            CapturedPacket as Packet, ChecksumFinding as Finding, DryRun as Rehearsal, FrameSink as Listener,
        };
    }

    pub mod journal {
        pub use crate::runtime::journal::*;
        pub use crate::runtime::journal::{
            EventFilter as Filter, EventKind as Kind, EventPage as Page, JournalHealth as Health,
            JournalSettings as Settings, StoredEvent as Row,
        };
        pub use crate::runtime::journal::{JournalEvent as Event, StoreError as Fault};
    }

    pub mod layout {
        pub use crate::model::layout::*;
    }

    pub mod link {
        pub use crate::protocol::framed::*;
        pub use crate::protocol::framed::{Environment as Host, FrameReceiver as Inbox};

        pub mod window {
            pub use crate::protocol::framed::window::WindowOutput as Event;
            pub use crate::protocol::framed::window::*;
        }
    }

    pub mod listener {
        pub use crate::runtime::listener::*;
    }

    pub mod live {
        pub use crate::runtime::live::*;
    }

    pub mod load {
        pub use crate::files::load::*;
    }

    pub mod mapping {
        pub use crate::model::mapping::ManualMessage as Request;
        pub use crate::model::mapping::SourcePoints as Sources;
        pub use crate::model::mapping::*;

        /// The variables of a sent field's formula.
        pub const SENT_VARIABLES: [&str; 4] = crate::model::variables::SentVariables::NAMES;
    }

    pub mod mbap {
        pub use crate::protocol::modbus::mbap::LongReadError as Unread;
        pub use crate::protocol::modbus::mbap::*;
    }

    pub mod polling {
        pub use crate::protocol::modbus::bus::{Asked, Before, BusMaster, Framing, Heard, take_request};
        pub use crate::protocol::modbus::polling::PlannedRead as Block;
        pub use crate::protocol::modbus::polling::*;
    }

    pub mod records {
        pub use crate::model::records::RecordObserver as Observer;
        pub use crate::model::records::*;
    }

    pub mod registers {
        pub use crate::protocol::modbus::registers::*;
        pub use crate::protocol::modbus::registers::{ModbusAddress as Source, RegisterFormat as Format};
    }

    pub mod role {
        pub use crate::base::role::*;
    }

    pub mod samples {
        pub use crate::app::samples::SampleSite as Sample;
        pub use crate::app::samples::*;
    }

    pub mod sim {
        pub use crate::app::sim::*;
    }

    pub mod time {
        pub use crate::base::time::*;
    }
}
