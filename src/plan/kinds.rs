//! What the compiler is told of the kinds of driver and north server. Each kind lives in `south` or `north`.

use super::ServerKind;

/// The kinds that a site file may name.
pub struct Kinds {
    /// In the order in which a plan lists them.
    pub servers: Vec<&'static dyn ServerKind>,
}
