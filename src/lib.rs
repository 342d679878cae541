//! A point-mapping engine for metro supervisory systems: a vendor's interface is a workbook.
//!
//! [`Site`] runs a site inside another program. It and the types beside it are the public interface.
//! `docs/development/architecture.md` shows how the folders fit together.
#![deny(unsafe_code)]

// Each folder uses only those above it. The three that are `pub` share their names with released modules.
mod base;

mod files;

#[doc(hidden)]
pub mod points;

mod model;

mod protocol;

#[doc(hidden)]
pub mod plan;

mod runtime;

mod south;

#[doc(hidden)]
pub mod north;

mod app;

mod released;

pub use app::embed::{Error, Event, Site};
pub use base::role::Role;
#[doc(inline)]
pub use points::{LinkState, PointId, PointType, Quality, Sample};
#[doc(hidden)]
pub use released::modules::*;
pub use runtime::live::Refusal;
