//! The values that a `Demo` column gives its points at some time.

use crate::model::formula::{Inputs, Machine, Records, Shape};
use crate::plan::{DemoRun, RtuPlan};
use crate::runtime::live::Clock;

/// One for each point of the run, NaN where the formula fails.
pub fn values(rtu: &RtuPlan, demo: &DemoRun, clock: Clock) -> Vec<f64> {
    let first = rtu.points.point(demo.slots.start).number;
    let mut records = Records::default();
    records.reset_to_run(&Shape::run(), first..first + demo.slots.len() as u32);
    let inputs = Inputs { variables: &[clock.tick().0 as f64 / 1000.0], ..Inputs::NONE };
    Machine::default().run(&demo.value, &mut records, Shape::RUN, inputs).to_vec()
}
