//! Points as the objects of the ASDUs that we send.

use super::asdu::{ADDRESS_BYTES, HEADER_BYTES, SEQUENCE, cause};
use super::link::MAX_ASDU;
use super::time_tag;
use crate::points::{AiFormat, Iec104Format, PointTable, PointType, Quality, RtuId, Run};

/// The bits IV, NT, SB and OV of the quality descriptor (IEC 60870-5-101, clause 7.2.6.3).
const INVALID: u8 = 0x80;
const NOT_TOPICAL: u8 = 0x40;
const SUBSTITUTED: u8 = 0x20;
const OVERFLOW: u8 = 0x01;
const MAX_OBJECTS: usize = 127;

/// How a point is sent: as a single point, a short float or a string of 32 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Single,
    Float,
    Bits,
}

impl Form {
    /// The form of a run's points. `None` for those that are never sent.
    pub fn of(table: &PointTable, run: &Run) -> Option<Form> {
        match (run.first.kind, table.iec104_format(run)) {
            (PointType::Di, _) => Some(Form::Single),
            (PointType::Ai, Iec104Format::Float) => Some(Form::Float),
            (PointType::Ai, Iec104Format::Bits) => Some(Form::Bits),
            (PointType::Do | PointType::Tx, _) => None,
        }
    }

    fn type_id(self) -> u8 {
        match self {
            Form::Single => 1, // M_SP_NA_1
            Form::Float => 13, // M_ME_NC_1
            Form::Bits => 7,   // M_BO_NA_1
        }
    }

    fn type_id_with_time(self) -> u8 {
        match self {
            Form::Single => 30, // M_SP_TB_1
            Form::Float => 36,  // M_ME_TF_1
            Form::Bits => 33,   // M_BO_TB_1
        }
    }

    /// How many objects fit in a frame that has `once` more bytes in all, and `each` more for each object.
    fn fit(self, once: usize, each: usize) -> usize {
        let element = if self == Form::Single { 1 } else { 5 };
        ((MAX_ASDU - HEADER_BYTES - once) / (element + each)).min(MAX_OBJECTS)
    }

    /// How many objects with consecutive addresses fit in a frame.
    pub fn fit_in_sequence(self) -> usize {
        self.fit(ADDRESS_BYTES, 0)
    }

    /// How many objects fit in a frame if each has its own address and a time tag.
    pub fn fit_with_time(self) -> usize {
        self.fit(0, ADDRESS_BYTES + time_tag::BYTES)
    }
}

/// An object, and the type that the master knows it by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ObjectId {
    pub rtu: RtuId,
    pub form: Form,
    pub address: u32,
}

/// A point's state at one time, as it will be sent.
#[derive(Clone, Copy, Debug)]
pub struct PointReport {
    pub target: ObjectId,
    pub value: f64,
    pub quality: Quality,
    pub unix_ms: i64,
}

impl PointReport {
    fn write_address(&self, asdu: &mut Vec<u8>) {
        asdu.extend(&self.target.address.to_le_bytes()[..ADDRESS_BYTES]);
    }

    fn write_element(&self, asdu: &mut Vec<u8>) {
        let flags = match self.quality {
            Quality::Good => 0,
            Quality::Forced => SUBSTITUTED,
            Quality::Unknown | Quality::Invalid => INVALID,
            // Many masters look only at IV.
            Quality::Stale => INVALID | NOT_TOPICAL,
        };
        let (value, (low, high)) = match self.target.form {
            Form::Single => return asdu.push(flags | u8::from(self.value != 0.0)),
            Form::Float => (self.value, AiFormat::F32.limits()),
            Form::Bits => (self.value.round(), AiFormat::Integer.limits()),
        };
        let held = value.clamp(low, high);
        let bits = if self.target.form == Form::Float { (held as f32).to_bits() } else { held as i64 as u32 };
        asdu.extend(bits.to_le_bytes());
        asdu.push(if held == value { flags } else { flags | OVERFLOW | INVALID });
    }
}

/// Writes changes of one RTU and one form. There must be at least one, and no more than fit.
pub fn spontaneous(reports: &[PointReport], utc_offset_ms: i64, asdu: &mut Vec<u8>) {
    let ObjectId { rtu, form, .. } = reports[0].target;
    asdu.extend([form.type_id_with_time(), reports.len() as u8, cause::SPONTANEOUS, 0, rtu.get(), 0]);
    for report in reports {
        report.write_address(asdu);
        report.write_element(asdu);
        asdu.extend(time_tag::encode(report.unix_ms + utc_offset_ms));
    }
}

/// Makes one frame of an interrogation from the start of `reports`, and says how many it took. It uses
/// a sequence or separate addresses, whichever takes more. There must be at least one report, and no
/// more than fit in a sequence.
pub fn interrogated(reports: &[PointReport], originator: u8) -> (Vec<u8>, usize) {
    let ObjectId { rtu, form, address } = reports[0].target;
    let consecutive = reports.iter().zip(address..).take_while(|(one, at)| one.target.address == *at).count();
    let count = consecutive.max(reports.len().min(form.fit(0, ADDRESS_BYTES)));
    let sequence = if count == consecutive { SEQUENCE } else { 0 };
    let mut asdu =
        vec![form.type_id(), count as u8 | sequence, cause::INTERROGATED, originator, rtu.get(), 0];
    for (index, report) in reports[..count].iter().enumerate() {
        if index == 0 || sequence == 0 {
            report.write_address(&mut asdu);
        }
        report.write_element(&mut asdu);
    }
    (asdu, count)
}
