//! A seeded simulation of whole sites under virtual time. `docs/development/reliability.md` describes it.
//!
//! The real drivers run in a [`world`] over an in-memory [`wire`]. The [`peers`] speak to them, and tell
//! the [`model`] what is true. A seed gives the [`steps`] of one run.

mod model;
mod peers;
mod plans;
mod seeds;
mod steps;
mod wire;
mod witness;
mod world;

/// Gives each peer its tests, and every n-th seed.
macro_rules! sites {
    ($($name:ident: $peer:ty,)*) => {
        const SITES: &[&str] = &[$(stringify!($name)),*];

        $(mod $name {
            #[test]
            fn keeps_the_five_rules() {
                crate::seeds::run_all::<$peer>(stringify!($name));
            }

            #[test]
            fn runs_the_same_way_each_time() {
                crate::seeds::run_twice::<$peer>(stringify!($name));
            }
        })*
    };
}

sites! {
    zhuzhou: crate::peers::zhuzhou::Ats,
    tias: crate::peers::tias::Ats,
    shl15: crate::peers::shl15::Ats,
    loco6a: crate::peers::loco6a::Locomotive,
    polled: crate::peers::polled::Meter,
    bus: crate::peers::bus::Bus,
}
