//! The zip archive of XML parts that an xlsx or ods workbook is.

use std::io::{BufReader, Cursor, Read};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use zip::ZipArchive;

use super::error::{LoadError, damaged};
use super::limits::{self, check_size};

/// The value of an element's attribute, whatever its namespace prefix.
pub fn attribute(element: &BytesStart<'_>, local_name: &str) -> Option<String> {
    let mut attributes = element.attributes();
    let found =
        attributes.with_checks(false).flatten().find(|a| a.key.local_name().as_ref() == local_name)?;
    Some(found.normalized_value(XmlVersion::Implicit1_0).ok()?.into_owned())
}

/// An open archive, which counts how much has been unpacked from it.
pub struct Package<'a> {
    archive: ZipArchive<Cursor<&'a [u8]>>,
    unpacked: usize,
}

impl<'a> Package<'a> {
    /// Reads the archive's directory, and unpacks nothing yet.
    pub fn open(bytes: &'a [u8]) -> Result<Package<'a>, LoadError> {
        Ok(Package { archive: ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?, unpacked: 0 })
    }

    /// Whether there is a part of exactly this name.
    pub fn has(&self, part: &str) -> bool {
        self.archive.index_for_name(part).is_some()
    }

    /// The name of every file in the archive.
    pub fn parts(&self) -> Vec<String> {
        self.archive.file_names().flatten().map(|name| name.to_string()).collect()
    }

    /// Unpacks a part in pieces that never split a tag, and refuses one that is too large. An XML
    /// reader has no such guard, so a part is scanned before it is parsed.
    pub fn scan(
        &mut self,
        part: &str,
        limit: usize,
        mut visit: impl FnMut(&[u8]) -> Result<(), LoadError>,
    ) -> Result<(), LoadError> {
        const PIECE: u64 = 1 << 16;
        let earlier = self.unpacked;
        let within_limits = |size: usize| {
            check_size("its unpacked size", earlier.saturating_add(size), limits::UNPACKED_BYTES)?;
            if size > limit {
                return Err(LoadError::PartTooLarge {
                    part: part.to_owned(),
                    limit_mib: limit / limits::MIB,
                });
            }
            Ok(())
        };
        let mut file = self.archive.by_name(part).map_err(damaged)?;
        within_limits(usize::try_from(file.size()).unwrap_or(usize::MAX))?;
        let mut piece = Vec::new();
        loop {
            let read = file.by_ref().take(PIECE).read_to_end(&mut piece).map_err(damaged)?;
            if read == 0 {
                return visit(&piece);
            }
            // The size that the archive declares may be wrong.
            self.unpacked += read;
            within_limits(self.unpacked - earlier)?;
            let last_tag = memchr::memrchr(b'<', &piece).unwrap_or(0);
            visit(&piece[..last_tag])?;
            piece.drain(..last_tag);
            check_size("one piece of its text", piece.len(), limits::LINE_BYTES)?;
        }
    }

    /// Parses a part that has been scanned. An empty element comes as a start and an end.
    pub fn parse(
        &mut self,
        part: &str,
        mut visit: impl FnMut(Event<'_>) -> Result<(), LoadError>,
    ) -> Result<(), LoadError> {
        let mut reader = Reader::from_reader(BufReader::new(self.archive.by_name(part).map_err(damaged)?));
        reader.config_mut().expand_empty_elements = true;
        let mut buffer = Vec::new();
        let mut depth = 0;
        loop {
            buffer.clear();
            let event = reader.read_event_into(&mut buffer).map_err(damaged)?;
            match event {
                Event::Eof if depth == 0 => return Ok(()),
                Event::Eof => return Err(damaged(format!("{part} ends early"))),
                Event::Start(_) => depth += 1,
                Event::End(_) => depth -= 1,
                _ => {}
            }
            limits::check_count("levels of nesting", depth, limits::NESTING)?;
            visit(event)?;
        }
    }
}
