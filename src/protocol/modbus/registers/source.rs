//! A place in a Modbus device, as a `Source` cell names it.

use std::fmt;

use super::BitField;
use crate::base::diagnostic::suggestion;

/// How many bits a register has.
pub const REGISTER_BITS: usize = 16;

/// One of a device's four address spaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Area {
    Coils,
    DiscreteInputs,
    InputRegisters,
    HoldingRegisters,
}

impl Area {
    const ALL: [Area; 4] = [Area::Coils, Area::DiscreteInputs, Area::InputRegisters, Area::HoldingRegisters];

    /// Its prefix in a `Source` cell, as in `hr:100`.
    pub fn name(self) -> &'static str {
        ["coil", "di", "ir", "hr"][self as usize]
    }

    /// Whether each of its addresses is one bit, and not a register.
    pub fn holds_bits(self) -> bool {
        matches!(self, Area::Coils | Area::DiscreteInputs)
    }

    /// What a reference such as 40001 starts with.
    fn digit(self) -> char {
        ['0', '1', '3', '4'][self as usize]
    }
}

/// A coil, a discrete input, a register, or one bit of a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ModbusAddress {
    pub area: Area,
    /// As on the wire, from 0.
    pub address: u16,
    /// One bit of a register; 0 is the lowest.
    pub bit: Option<u8>,
}

impl ModbusAddress {
    /// Reads a cell such as `hr:100`, `ir:5.3` or `40001`. The error is a message for the user.
    pub fn parse(text: &str) -> Result<ModbusAddress, String> {
        let (place, bit) =
            text.split_once('.').map_or((text, None), |(place, bit)| (place, Some(bit.trim())));
        let (area, address) = match place.split_once(':') {
            Some((area, address)) => (parse_area(area.trim())?, parse_address(address.trim())?),
            None => parse_reference(place.trim())?,
        };
        let bit = bit.map(|bit| parse_bit(area, bit)).transpose()?;
        Ok(ModbusAddress { area, address, bit })
    }

    /// As [`ModbusAddress::parse`], but also reads a range of bits, such as `hr:6.4-7` or `hr:6.4-7 signed`.
    /// The address is then that of the lowest bit.
    pub fn parse_with_range(text: &str) -> Result<(ModbusAddress, Option<BitField>), String> {
        let range = text.split_once(['-', '~']).filter(|(start, _)| start.contains('.'));
        let Some((start, end)) = range else { return Ok((ModbusAddress::parse(text)?, None)) };
        let start = ModbusAddress::parse(start)?;
        let end = end.to_lowercase();
        let (end, signed) = end.strip_suffix("signed").map_or((&*end, false), |end| (end, true));
        let end = parse_bit(start.area, end.trim())?;
        let field = start.bit.and_then(|bit| BitField::between(bit, end, signed));
        Ok((ModbusAddress { bit: field.map(|field| field.low), ..start }, field))
    }

    /// Whether it can only be 0 or 1.
    pub fn is_bit(self) -> bool {
        self.bit.is_some() || self.area.holds_bits()
    }
}

impl fmt::Display for ModbusAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.area.name(), self.address)?;
        self.bit.map_or(Ok(()), |bit| write!(f, ".{bit}"))
    }
}

fn parse_area(text: &str) -> Result<Area, String> {
    Area::ALL.into_iter().find(|area| area.name().eq_ignore_ascii_case(text)).ok_or_else(|| {
        let help = suggestion(text, Area::ALL.map(Area::name)).unwrap_or_default();
        format!("`{text}` is not a Modbus area; {help}")
    })
}

fn parse_address(text: &str) -> Result<u16, String> {
    parse_number(text)
        .and_then(|number| number.try_into().ok())
        .ok_or_else(|| format!("`{text}` is not a Modbus address; addresses go from 0 to 65535"))
}

fn parse_bit(area: Area, text: &str) -> Result<u8, String> {
    if area.holds_bits() {
        return Err(format!("a {} address is one bit already; leave out `.{text}`", area.name()));
    }
    match parse_number(text) {
        Some(bit) if bit < REGISTER_BITS as u32 => Ok(bit as u8),
        _ => Err(format!("a register has no bit `{text}`; its bits go from 0 (lowest) to 15")),
    }
}

fn parse_reference(text: &str) -> Result<(Area, u16), String> {
    let Some(number) = parse_number(text) else {
        return Err(format!(
            "`{text}` is not a Modbus source; write coil:N, di:N, hr:N, ir:N, hr:N.B for a bit, \
             or a reference such as 40001"
        ));
    };
    let is_reference = matches!(text.len(), 5 | 6) && text.bytes().all(|byte| byte.is_ascii_digit());
    let Some(area) = Area::ALL.into_iter().find(|area| is_reference && text.starts_with(area.digit())) else {
        return Err(ambiguous(text, number));
    };
    let (digit, counted) = text.split_at(1);
    let address = parse_number(counted).and_then(|counted| counted.checked_sub(1)?.try_into().ok());
    address.map(|address| (area, address)).ok_or_else(|| {
        format!(
            "there is no reference {text}; they go from {digit}0001 to {digit}9999, \
             or {digit}00001 to {digit}65536"
        )
    })
}

fn ambiguous(text: &str, number: u32) -> String {
    let help = format!(
        "`{text}` does not say which Modbus area it is in; \
         write hr:{text}, ir:{text}, coil:{text} or di:{text} for a 0-based address, \
         or a reference such as 40001"
    );
    match number {
        1..=9999 if text == number.to_string() => {
            format!("{help}; if Excel dropped the zeros of {number:05}, write coil:{}", number - 1)
        }
        _ => help,
    }
}

/// Decimal, or hexadecimal as `0x1F` or `1FH`.
fn parse_number(text: &str) -> Option<u32> {
    let hex = text.strip_prefix("0x").or(text.strip_prefix("0X")).or(text.strip_suffix(['h', 'H']));
    let (digits, radix) = hex.map_or((text, 10), |digits| (digits, 16));
    u32::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))
}
