//! The words that a cell may hold, in the columns that offer a choice. Drop-down lists and hints give
//! only the English ones.

use crate::base::diagnostic::Level;
use crate::model::mapping::{Absent, IfLost, Unplaced};
use crate::protocol::received_files::HeaderRow;

/// For `If absent` in the `Points` sheet.
pub const ABSENT: &[(&str, Absent)] = &[
    ("0", Absent::Zero),
    ("keep", Absent::Keep),
    ("invalid", Absent::Invalid),
    ("保持", Absent::Keep),
    ("无效", Absent::Invalid),
];

/// For `If unplaced` in the `Points` sheet.
pub const UNPLACED: &[(&str, Unplaced)] = &[
    ("invalid", Unplaced::Invalid),
    ("ignore", Unplaced::Ignore),
    ("无效", Unplaced::Invalid),
    ("忽略", Unplaced::Ignore),
];

/// What the `Role` cell of a `Frame` row says, without the values that the other cells give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoleName {
    Constant,
    Length,
    Sequence,
    FrameSequence,
    FragmentCount,
    FragmentIndex,
    FragmentOffset,
    TotalLength,
    Status,
    Source,
    Destination,
    Code,
    CodeInPayload,
    Payload,
    Checksum,
    Other,
}

/// For `Role` in the `Frame` sheet.
pub const ROLES: &[(&str, RoleName)] = &[
    ("constant", RoleName::Constant),
    ("length", RoleName::Length),
    ("sequence", RoleName::Sequence),
    ("frame sequence", RoleName::FrameSequence),
    ("fragment count", RoleName::FragmentCount),
    ("fragment index", RoleName::FragmentIndex),
    ("fragment offset", RoleName::FragmentOffset),
    ("total length", RoleName::TotalLength),
    ("status", RoleName::Status),
    ("source", RoleName::Source),
    ("destination", RoleName::Destination),
    ("code", RoleName::Code),
    ("code in payload", RoleName::CodeInPayload),
    ("payload", RoleName::Payload),
    ("checksum", RoleName::Checksum),
    ("other", RoleName::Other),
];

/// Which way a message goes, as we see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageDirection {
    Received,
    Sent,
    Both,
}

/// For `Direction` in the `Messages` sheet.
pub const DIRECTIONS: &[(&str, MessageDirection)] = &[
    ("receive", MessageDirection::Received),
    ("send", MessageDirection::Sent),
    ("both", MessageDirection::Both),
    ("接收", MessageDirection::Received),
    ("发送", MessageDirection::Sent),
    ("双向", MessageDirection::Both),
];

/// For `If lost` in the `Messages` sheet.
pub const LOST: &[(&str, IfLost)] = &[
    ("stale", IfLost::Stale),
    ("reconnect", IfLost::Reconnect),
    ("ignore", IfLost::Ignore),
    ("过期", IfLost::Stale),
    ("重连", IfLost::Reconnect),
    ("忽略", IfLost::Ignore),
];

/// For `If refused` in the `Messages` sheet: whether the message then counts as lost.
pub const REFUSED: &[(&str, bool)] = &[("lost", true), ("ignore", false), ("丢帧", true), ("忽略", false)];

/// For `Header` in the `Messages` sheet.
pub const HEADERS: &[(&str, HeaderRow)] =
    &[("optional", HeaderRow::Optional), ("yes", HeaderRow::Always), ("no", HeaderRow::Never)];

/// For `Level` in the `Checks` sheet.
pub const LEVELS: &[(&str, Level)] =
    &[("error", Level::Error), ("warning", Level::Warning), ("错误", Level::Error), ("警告", Level::Warning)];
