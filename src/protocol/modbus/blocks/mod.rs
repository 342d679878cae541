//! Register blocks: messages that lie at fixed addresses of a Modbus device, with no frame.
//!
//! `geometry` and `joins` work out which registers must be read together. `receive` sets points from
//! the blocks that we poll. `image`, `places`, `edges` and `serving` answer reads of the blocks that we
//! serve.

mod edges;
mod geometry;
mod image;
mod joins;
mod places;
mod receive;
mod serving;

use std::ops::Range;
use std::sync::Arc;

pub use edges::{EdgeCursor, EdgeLog};
pub use geometry::Geometry;
pub use image::Image;
pub use joins::SplitRule;
pub use receive::{BlockFault, BlockReceiver, ReadResult};
pub use serving::{BlockRead, BlockResponder};

use crate::model::mapping::{Interface, Message, Rule};
use crate::protocol::modbus::mbap::Exception;
use crate::protocol::modbus::registers::Area;

/// The bytes in a register.
const WORD: usize = 2;

/// The blocks of one table. Each is a message of its interface.
#[derive(Debug, Default)]
pub struct BlockMap {
    pub interface: Arc<Interface>,
    /// One for each block that is read or served, in the order of the interface's messages.
    pub geometries: Vec<Geometry>,
    /// The addresses of each block that a command writes. Those are the interface's last messages.
    pub written: Vec<Range<usize>>,
    /// For each block that we serve, what a read gets while it is withheld or cannot be built.
    pub exceptions: Vec<Exception>,
}

/// Registers of a [`BlockMap`] that must come from one read: a field, a record, or all those that one
/// formula uses.
#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    /// The position of its block in the map.
    pub block: usize,
    pub area: Area,
    pub addresses: Range<usize>,
    /// A formula uses it together with registers from another read. So it is read again afterwards, and
    /// must not have changed.
    pub is_read_twice: bool,
}

impl BlockMap {
    /// Each block's message, with the addresses of its fields.
    pub fn blocks(&self) -> impl Iterator<Item = (&Message, &Geometry)> {
        self.interface.messages.iter().zip(&self.geometries)
    }

    /// The first address and the registers of the written block that is the `message`-th, given its bytes.
    pub fn registers_to_write(&self, message: usize, bytes: &[u8]) -> Option<(u16, Vec<u16>)> {
        let addresses = self.written.get(message.checked_sub(self.geometries.len())?)?;
        let byte = |at: usize| bytes.get(at).copied().unwrap_or(0);
        let words = (0..addresses.len()).map(|at| u16::from_be_bytes([byte(at * WORD), byte(at * WORD + 1)]));
        Some((addresses.start as u16, words.collect()))
    }

    fn exception(&self, block: usize) -> Exception {
        self.exceptions.get(block).copied().unwrap_or(Exception::DeviceFailure)
    }

    /// Whether any block is in this area.
    pub fn uses(&self, area: Area) -> bool {
        self.geometries.iter().any(|geometry| geometry.area == area)
    }

    /// The rule because of which exactly these addresses must come from one read.
    pub fn rule_that_joins(&self, area: Area, addresses: Range<usize>) -> Option<&Rule> {
        self.blocks().filter(|(_, geometry)| geometry.area == area).find_map(|(message, geometry)| {
            let (rule, _) = geometry.joined.iter().find(|(_, joined)| *joined == addresses)?;
            Some(&message.rules[*rule])
        })
    }

    /// What a scan must read, each stretch from one reply.
    pub fn stretches(&self) -> impl Iterator<Item = Stretch> + '_ {
        self.geometries.iter().enumerate().flat_map(|(block, geometry)| {
            geometry.uncut().iter().map(move |addresses| Stretch {
                block,
                area: geometry.area,
                addresses: addresses.clone(),
                is_read_twice: geometry.is_read_twice(addresses),
            })
        })
    }
}

/// Rules cannot be compared, so a map with blocks equals only itself.
impl PartialEq for BlockMap {
    fn eq(&self, other: &BlockMap) -> bool {
        std::ptr::eq(self, other) || self.geometries.is_empty() && other.geometries.is_empty()
    }
}
