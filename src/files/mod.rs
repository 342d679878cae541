//! Reading and writing INI files and tables. Nothing here knows what their cells mean.

pub mod export;
pub mod load;
