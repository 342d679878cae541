//! What the IEC 104 server counts, and how the status and the metrics show it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use serde_json::{Value, json};

use crate::runtime::live::Live;

/// The counts for the whole site. They outlast a reload, even one that turns the server off.
#[derive(Debug, Default)]
pub struct Iec104Counters {
    /// Connected now.
    pub masters: AtomicU64,
    /// Connections closed because their queue was full.
    pub overflows: AtomicU64,
}

impl Iec104Counters {
    pub(super) fn of(live: &Live) -> Arc<Iec104Counters> {
        live.server_states.get()
    }

    pub(super) fn status(&self) -> Value {
        json!({
            "masters": self.masters.load(Ordering::Relaxed),
            "overflows": self.overflows.load(Ordering::Relaxed),
        })
    }

    pub(super) fn add_metrics(&self, registry: &mut Registry) {
        registry.register(
            "iec104_masters",
            "IEC 104 masters that are connected",
            ConstGauge::new(self.masters.load(Ordering::Relaxed) as i64),
        );
        registry.register(
            "iec104_overflows",
            "IEC 104 connections closed because their queue was full",
            ConstCounter::new(self.overflows.load(Ordering::Relaxed)),
        );
    }
}
