//! The values that a `Demo` column gives its points at some time.

use crate::model::formula::{Inputs, Machine, Records, Shape};
use crate::model::variables::DemoPointVariables;
use crate::plan::{DemoRun, RtuPlan};
use crate::runtime::live::Clock;

/// One for each point of the run, NaN where the formula fails.
pub fn demo_values(rtu: &RtuPlan, demo: &DemoRun, clock: Clock) -> Vec<f64> {
    let first = rtu.points.point(demo.slots.start).number;
    let mut records = Records::default();
    records.reset_to_run(&Shape::run(), first..first + demo.slots.len() as u32);
    let variables = DemoPointVariables { now: clock.tick() };
    let inputs = Inputs { variables: &variables.values(), ..Inputs::NONE };
    Machine::default().run(&demo.value, &mut records, Shape::RUN, inputs).to_vec()
}
