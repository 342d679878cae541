//! An address to listen on, with where it was written.

use std::net::SocketAddr;

use crate::base::diagnostic::Place;

/// A socket address from the site file. Its place is for the fault if it cannot be bound.
#[derive(Clone, Debug)]
pub struct Listen {
    pub address: SocketAddr,
    pub place: Place,
}

/// Moving a line does not change what it says.
impl PartialEq for Listen {
    fn eq(&self, other: &Listen) -> bool {
        self.address == other.address
    }
}
