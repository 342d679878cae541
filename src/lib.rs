//! A point-mapping engine for metro supervisory systems: a vendor's interface is a workbook.
//!
//! [`Site`] runs a site inside another program. It and the types beside it are the stable interface.
//! `docs/architecture.md` shows how the modules fit together.
#![deny(unsafe_code)]

pub mod acceptance;
pub mod blocks;
pub mod cli;
pub mod counters;
pub mod diagnostic;
pub mod driver;
mod durable;
pub mod embed;
pub mod engine;
pub mod export;
#[allow(unsafe_code)]
mod ffi;
pub mod formula;
pub mod frame;
pub mod iec104;
pub mod inbox;
pub mod inspect;
pub mod journal;
pub mod layout;
pub mod link;
pub mod listener;
pub mod live;
pub mod load;
mod log_filter;
mod log_queue;
pub mod mapping;
pub mod mbap;
pub mod north;
mod pace;
pub mod plan;
pub mod points;
pub mod polling;
pub mod records;
pub mod registers;
pub mod role;
pub mod samples;
pub mod sim;
pub mod time;

pub use embed::{Error, Event, Site};
pub use live::Refusal;
pub use points::{LinkState, PointId, PointType, Quality, Sample};
pub use role::Role;
