//! The registers of the blocks that we serve, as of one instant.

use super::{BlockMap, WORD};
use crate::model::formula::Inputs;
use crate::model::layout::{LayoutError, Workspace};
use crate::model::mapping::Message;
use crate::protocol::modbus::mbap::{Exception, Reply, Span};
use crate::protocol::modbus::registers::Area;

/// The encoded bytes of every block of one map.
#[derive(Debug, Default)]
pub struct Image {
    /// By block. Empty for one that could not be built.
    bytes: Vec<Vec<u8>>,
    work: Workspace,
}

impl Image {
    /// Builds every block from its `Value` formulas. A block that fails is passed to `failed`, and is
    /// left empty.
    pub fn build(
        &mut self,
        map: &BlockMap,
        inputs: Inputs<'_>,
        mut failed: impl FnMut(&Message, LayoutError<'_>),
    ) {
        self.bytes.resize_with(map.geometries.len(), Vec::new);
        for ((message, geometry), bytes) in map.blocks().zip(&mut self.bytes) {
            let layout = &message.layout;
            let work = &mut self.work;
            match layout.fill(inputs, work).and_then(|()| layout.encode(work, bytes)) {
                Ok(()) => bytes.resize(geometry.addresses.len() * WORD, 0),
                Err(fault) => {
                    bytes.clear();
                    failed(message, fault);
                }
            }
        }
    }

    /// Each block that was built, as its area, first address and registers.
    pub fn registers<'a>(
        &'a self,
        map: &'a BlockMap,
    ) -> impl Iterator<Item = (Area, u16, impl Iterator<Item = u16>)> {
        map.geometries.iter().zip(&self.bytes).map(|(geometry, bytes)| {
            let words = bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair));
            (geometry.area, geometry.addresses.start as u16, words)
        })
    }

    /// Answers a read. `map` is the one that it was built from, whose blocks do not overlap.
    pub fn read(
        &self,
        map: &BlockMap,
        area: Area,
        span: Span,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        let first = usize::from(span.first);
        let count = usize::from(span.count);
        let out = reply.register_bytes(span);
        let mut covered = 0;
        let mut outcome = Ok(());
        for (block, (geometry, bytes)) in map.geometries.iter().zip(&self.bytes).enumerate() {
            let own = &geometry.addresses;
            let shared = own.start.max(first)..own.end.min(first + count);
            if geometry.area != area || shared.is_empty() {
                continue;
            }
            covered += shared.len();
            let from = |origin: usize| (shared.start - origin) * WORD..(shared.end - origin) * WORD;
            match bytes.get(from(own.start)) {
                Some(bytes) => out[from(first)].copy_from_slice(bytes),
                None => outcome = outcome.and(Err(map.exception(block))),
            }
        }
        if covered < count { Err(Exception::IllegalAddress) } else { outcome }
    }
}
