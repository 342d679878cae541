//! The values that a `Demo` column gives its points at some time.

use crate::model::formula::{Inputs, Machine, Records, Shape};
use crate::model::variables::DemoPointVariables;
use crate::plan::{DemoRun, RtuPlan};
use crate::runtime::live::Clock;

/// One for each point of the run, NaN where the formula fails.
pub fn demo_values(rtu: &RtuPlan, demo: &DemoRun, clock: Clock) -> Vec<f64> {
    evaluate(rtu, demo, clock).0
}

/// As [`demo_values`], for a `Demo` that gives text. An error gives empty text.
pub fn demo_texts(rtu: &RtuPlan, demo: &DemoRun, clock: Clock) -> Vec<String> {
    let (handles, records) = evaluate(rtu, demo, clock);
    handles.into_iter().map(|handle| records.texts.text(handle).unwrap_or_default().to_owned()).collect()
}

fn evaluate(rtu: &RtuPlan, demo: &DemoRun, clock: Clock) -> (Vec<f64>, Records) {
    let first = rtu.points.point(demo.slots.start).number;
    let mut records = Records::default();
    records.reset_to_run(&Shape::run(), first..first + demo.slots.len() as u32);
    let variables = DemoPointVariables { now: clock.tick() };
    let inputs = Inputs { variables: &variables.values(), ..Inputs::NONE };
    let values = Machine::default().run(&demo.value, &mut records, Shape::RUN, inputs).to_vec();
    (values, records)
}
