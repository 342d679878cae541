//! A general interrogation of one RTU, read a frame at a time so that it holds no copy of the points.

use parking_lot::Mutex;

use super::Backlog;
use super::asdu::{MasterAsdu, cause};
use super::report::{self, Form, PointReport};
use crate::points::{Database, PointType, RtuId};

/// The points go one type at a time. That keeps frames full where floats and bit strings alternate.
const PASSES: [(PointType, Form); 3] =
    [(PointType::Di, Form::Single), (PointType::Ai, Form::Float), (PointType::Ai, Form::Bits)];

/// How far one general interrogation has come.
#[derive(Debug)]
pub struct Interrogation {
    pub rtu: RtuId,
    request: MasterAsdu,
    /// The index in [`PASSES`].
    pass: usize,
    /// The next point to send. It is a number and not a slot, because a reload changes slots.
    next_number: u32,
}

impl Interrogation {
    /// Starts at the RTU's first DI. `request` is kept for the termination, which mirrors it.
    pub fn new(rtu: RtuId, request: MasterAsdu) -> Interrogation {
        Interrogation { rtu, request, pass: 0, next_number: 0 }
    }

    /// Queues the next frame. True if that was the termination.
    pub fn advance(&mut self, database: &Database, backlog: &Mutex<Backlog>) -> bool {
        let points = database.read(self.rtu);
        let mut backlog = backlog.lock();
        while let Some((&(kind, form), table)) = PASSES.get(self.pass).zip(points.table()) {
            let (numbers, reports): (Vec<u32>, Vec<PointReport>) = (table
                .of_type_from(kind, self.next_number))
            .filter_map(|(point, slot)| Some((point.number, backlog.report(self.rtu, &points, slot)?)))
            .filter(|(_, report)| report.target.form == form)
            .take(form.fit_in_sequence())
            .unzip();
            if !reports.is_empty() {
                let (asdu, count) = report::interrogated(&reports, self.request.originator());
                backlog.interrogated(asdu, &reports[..count]);
                self.next_number = numbers[count - 1] + 1;
                return false;
            }
            self.pass += 1;
            self.next_number = 0;
        }
        backlog.terminate(self.request.reply(cause::TERMINATION));
        true
    }
}
