//! Register blocks: messages that lie at fixed addresses of a Modbus device, with no frame.

mod geometry;
mod image;
mod receive;

use std::ops::Range;
use std::sync::Arc;

pub use geometry::Geometry;
pub use image::Image;
pub use receive::{Fate, Receiver, Trouble};

use crate::mapping::{Interface, Message};
use crate::registers::Area;

/// The bytes in a register.
const WORD: usize = 2;

/// The blocks of one table. Each is a message of its interface.
#[derive(Debug, Default)]
pub struct BlockMap {
    pub interface: Arc<Interface>,
    /// For each message, in order.
    pub geometries: Vec<Geometry>,
}

/// A field or a record of a [`BlockMap`].
#[derive(Clone, Debug, PartialEq)]
pub struct Stretch {
    /// The position of its block in the map.
    pub block: usize,
    pub area: Area,
    pub addresses: Range<usize>,
}

impl BlockMap {
    pub fn blocks(&self) -> impl Iterator<Item = (&Message, &Geometry)> {
        self.interface.messages.iter().zip(&self.geometries)
    }

    pub fn uses(&self, area: Area) -> bool {
        self.geometries.iter().any(|geometry| geometry.area == area)
    }

    /// What a scan must read, each stretch from one reply.
    pub fn stretches(&self) -> impl Iterator<Item = Stretch> + '_ {
        self.geometries.iter().enumerate().flat_map(|(block, geometry)| {
            let stretch = move |addresses: Range<usize>| Stretch { block, area: geometry.area, addresses };
            geometry.uncut().into_iter().map(stretch)
        })
    }
}

/// Rules cannot be compared, so a map with blocks equals only itself.
impl PartialEq for BlockMap {
    fn eq(&self, other: &BlockMap) -> bool {
        std::ptr::eq(self, other) || self.geometries.is_empty() && other.geometries.is_empty()
    }
}
