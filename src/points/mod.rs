//! The point database: what each point is, and its value, quality and time.

mod ageing;
mod database;
mod id;
mod scaling;
mod spelling;
mod store;
mod succession;
mod table;

pub use ageing::{Ageing, LEASE, RENEW_EVERY, TimeSource};
pub use database::{Commit, Database, Observer, Writer};
pub use id::{PointId, PointType, RtuId, Slot};
pub use scaling::Scaling;
pub use store::{Cause, Change, Force, ForceAction, ForceStep, LinkState, Quality, RtuPoints, Sample};
pub use table::{
    AiFormat, Expiry, Iec104Format, Meaning, Names, PointMeaning, PointTable, RtuTraits, Run, ValueRange,
};
