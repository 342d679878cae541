//! What can happen to a site. Every step makes sense after any other, so a script can lose any of them.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::strategy::Union;

use crate::model::Ms;
use crate::peers::Peer;

#[derive(Clone, Debug)]
pub enum Step<Act> {
    /// The plant changes, or a peer or its network misbehaves.
    Peer(Act),
    /// The platform changes the n-th of its points.
    Write(usize),
    WriteAll,
    /// The platform writes 1, 0 and 1 to the n-th point, or the reverse, with no pause.
    Chatter(usize),
    Command,
    /// The n-th version of the files is put in force. The first has no edit.
    Reload(usize),
    /// The same, while a command may be waiting for its driver.
    CommandAndReload(usize),
    Restart,
    ChangeRole,
    /// The faults end, and the site must recover.
    Calm,
}

/// Each step, with the time that passes after it.
pub type Script<Act> = Vec<(Step<Act>, Ms)>;

pub fn scripts<P: Peer>() -> impl Strategy<Value = Script<P::Act>> {
    let site = P::site();
    let mut steps = vec![
        (30, P::acts().prop_map(Step::Peer).boxed()),
        (3, (0..=site.versions.len()).prop_map(Step::Reload).boxed()),
        (1, Just(Step::Restart).boxed()),
        (2, Just(Step::ChangeRole).boxed()),
        (1, Just(Step::Calm).boxed()),
    ];
    if !site.forwarded.is_empty() {
        steps.push((4, (0..site.forwarded.len()).prop_map(Step::Write).boxed()));
        steps.push((2, (0..site.forwarded.len()).prop_map(Step::Chatter).boxed()));
        steps.push((1, Just(Step::WriteAll).boxed()));
    }
    if site.takes_commands {
        steps.push((6, Just(Step::Command).boxed()));
        steps.push((2, (0..=site.versions.len()).prop_map(Step::CommandAndReload).boxed()));
    }
    // The longest waits outlast every age, and the platform's timeout.
    let wait = prop_oneof![
        60 => Just(0),
        60 => 1..100u64,
        70 => 100..1300u64,
        8 => 1300..7000u64,
        1 => 7000..36_000u64,
    ];
    vec((Union::new_weighted(steps), wait), 0..50)
}
