//! Writes to the points of a `none` RTU, and commands.

use std::time::Duration;

use super::WordOrder;
use super::map::{self, Bit};
use super::read::table_for;
use super::setpoint::Setpoint;
use crate::points::{PointId, PointType, RtuId};
use crate::protocol::modbus::mbap::{Exception, Registers, Span};
use crate::runtime::live::{Live, Refusal, Written};

/// A command that may have waited longer than this behind other requests is refused: its master
/// may have given it up, and sent it again on another connection.
const MAX_QUEUED: Duration = Duration::from_secs(1);

/// Function 05: fires a DO, or sets a DI. `queued` is how long the request may have waited.
pub async fn coil(
    live: &Live,
    rtu: RtuId,
    address: u16,
    on: bool,
    queued: Duration,
) -> Result<(), Exception> {
    match map::bit_at(address.into()) {
        Bit::Do(number) => fire(live, rtu, number, on.into(), queued).await,
        _ => coils(live, rtu, Span { first: address, count: 1 }, [on].into_iter()),
    }
}

/// Function 15, which sets only DIs.
pub fn coils(live: &Live, rtu: RtuId, span: Span, bits: impl Iterator<Item = bool>) -> Result<(), Exception> {
    let writes = span.addresses().zip(bits).filter_map(|(address, on)| match map::bit_at(address) {
        Bit::Di(point) => Some((point, Written::Number(on.into()))),
        _ => None,
    });
    forward(live, rtu, span, map::DI_END, writes)
}

/// Function 06, which only fires a DO.
pub async fn register(
    live: &Live,
    rtu: RtuId,
    address: u16,
    word: u16,
    queued: Duration,
) -> Result<(), Exception> {
    let number = map::short_setpoint_at(address).ok_or(Exception::IllegalFunction)?;
    fire_setpoint(live, rtu, number, Setpoint::Short(word), queued).await
}

/// Function 16, and the write of function 23. It must cover whole AIs, or exactly one DO.
pub async fn registers(
    live: &Live,
    rtu: RtuId,
    span: Span,
    registers: Registers<'_>,
    order: WordOrder,
    queued: Duration,
) -> Result<(), Exception> {
    let mut values = registers.pairs().map(|pair| order.arrange(pair));
    if let Some(number) = map::long_setpoint_at(span) {
        let bits = values.next().ok_or(Exception::IllegalValue)?;
        return fire_setpoint(live, rtu, number, Setpoint::Long(bits), queued).await;
    }
    let covers_whole_ais = span.first.is_multiple_of(2) && span.count.is_multiple_of(2);
    let writes = span.addresses().step_by(2).map(map::ai_at).zip(values.map(Written::Registers));
    forward(live, rtu, span, if covers_whole_ais { map::REGISTERS_END } else { 0 }, writes)
}

async fn fire_setpoint(
    live: &Live,
    rtu: RtuId,
    number: u32,
    setpoint: Setpoint,
    queued: Duration,
) -> Result<(), Exception> {
    let format = {
        let points = live.points.read(rtu);
        let table = points.table().ok_or(Exception::NoSuchUnit)?;
        let slot = table.slot(PointId::new(PointType::Do, number)).ok_or(Exception::IllegalAddress)?;
        table.run(slot).ai_format
    };
    fire(live, rtu, number, setpoint.value(format).ok_or(Exception::IllegalValue)?, queued).await
}

async fn fire(live: &Live, rtu: RtuId, number: u32, value: f64, queued: Duration) -> Result<(), Exception> {
    if queued > MAX_QUEUED {
        live.refuse_late(rtu, number, value).await.map_err(exception)
    } else {
        live.command(rtu, number, value).await.map_err(exception)
    }
}

/// Numbers with no point are skipped, so that a block write survives table edits.
fn forward(
    live: &Live,
    rtu: RtuId,
    span: Span,
    end: u32,
    writes: impl Iterator<Item = (PointId, Written)>,
) -> Result<(), Exception> {
    let writes: Vec<_> = {
        let points = live.points.read(rtu);
        let table = table_for(&points, span, end)?;
        writes.filter(|(point, _)| table.slot(*point).is_some()).collect()
    };
    if writes.is_empty() {
        return Err(Exception::IllegalAddress);
    }
    live.forward(rtu, &writes).map_err(exception)
}

fn exception(refusal: Refusal) -> Exception {
    match refusal {
        Refusal::NoSuchRtu(_) => Exception::NoSuchUnit,
        Refusal::NoSuchPoint(..) | Refusal::ReadOnly(_) => Exception::IllegalAddress,
        Refusal::BadValue(_) => Exception::IllegalValue,
        Refusal::LinkDown(_) => Exception::TargetSilent,
        // The standard also gives 01 to a server that is in the wrong state for a request.
        Refusal::Standby => Exception::IllegalFunction,
        Refusal::Busy => Exception::Busy,
        Refusal::Failed(_) => Exception::DeviceFailure,
    }
}
