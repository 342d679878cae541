//! Answers reads of the blocks that we serve: the points as they are, but each DI edge in its turn.

use super::edges::{EarlierStates, EdgeCursor, EdgeLog};
use super::places::DiFields;
use super::{BlockMap, Image};
use crate::base::time::Tick;
use crate::model::formula::Inputs;
use crate::model::layout::LayoutError;
use crate::model::mapping::Message;
use crate::protocol::modbus::mbap::{Exception, Reply, Span};
use crate::protocol::modbus::registers::Area;

/// Builds the replies for the blocks of one map.
#[derive(Debug, Default)]
pub struct BlockResponder {
    /// The blocks with every point as it is now.
    present: Image,
    fields: DiFields,
    /// `fields` was found for the same points that `present` was built from.
    has_fields: bool,
    earlier: EarlierStates,
    /// The blocks with some DIs as they were earlier, for the read at hand.
    with_edges: Image,
}

/// One master's read.
pub struct BlockRead<'a> {
    pub area: Area,
    pub span: Span,
    pub position: &'a mut EdgeCursor,
    pub now: Tick,
}

impl BlockResponder {
    /// Must be called before the first read, and whenever the points have changed.
    pub fn build(
        &mut self,
        map: &BlockMap,
        inputs: Inputs<'_>,
        failed: impl FnMut(&Message, LayoutError<'_>),
    ) {
        self.present.build(map, inputs, failed);
        self.has_fields = false;
    }

    /// Answers one read. A read that gets an exception uses up no edge.
    pub fn read(
        &mut self,
        map: &BlockMap,
        inputs: Inputs<'_>,
        edges: &mut EdgeLog,
        BlockRead { area, span, position, now }: BlockRead<'_>,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        let has_edges = edges.begin(position, now);
        self.present.read(map, area, span, reply)?;
        if !has_edges {
            return Ok(());
        }
        if !std::mem::replace(&mut self.has_fields, true) {
            self.fields.find(map, inputs);
        }
        let addresses = usize::from(span.first)..usize::from(span.first) + usize::from(span.count);
        self.earlier.clear();
        let fields = self.fields.within(map, area, &addresses);
        edges.serve(fields, area, addresses.start, position, now, &mut self.earlier);
        if self.earlier.is_empty() {
            return Ok(());
        }
        let points = self.earlier.over(inputs.points);
        self.with_edges.build(map, Inputs { points: &points, ..inputs }, |_, _| {});
        // An edge that makes the block unfit to serve must not hold back the other points.
        self.with_edges.read(map, area, span, reply).or_else(|_| self.present.read(map, area, span, reply))
    }
}
