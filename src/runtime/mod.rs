//! What the drivers and servers of a running site share: its live state, the journal, the point test
//! and the accept loop.

pub mod journal;
pub mod listener;
pub mod live;
pub mod point_test;
