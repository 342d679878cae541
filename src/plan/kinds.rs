//! What the compiler is told of the kinds of driver and north server. Each kind lives in `south` or `north`.

use super::{DriverKind, ServerKind};

/// The kinds that a site file may name.
pub struct Kinds {
    /// In the order in which a diagnostic lists them.
    pub drivers: Vec<DriverKind>,
    /// In the order in which a plan lists them.
    pub servers: Vec<&'static dyn ServerKind>,
}
