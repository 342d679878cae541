//! Modbus, for clients and servers alike: its frames, values in registers, blocks of registers that
//! hold messages, and the reads that fetch them.

pub mod blocks;
pub mod bus;
pub mod mbap;
pub mod polling;
pub mod registers;
