//! What the compiler is told of the kinds of driver and north server. Each kind lives in `south` or `north`.

/// The kinds that a site file may name.
pub struct Kinds {}
