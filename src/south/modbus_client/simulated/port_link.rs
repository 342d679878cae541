//! The symbolic link that leads a site to a simulated port. It must never take the place of a real one.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

const DEVICES: &str = "/dev";
/// The target of a link of ours starts so. That marks the link, and leads to the same terminal.
const MARK: &str = "/./.";

/// Why no link may be made at a path.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("it is under {DEVICES}, where the real ports are")]
    AmongDevices,
    #[error("it exists, and is not a link that the simulator made")]
    Taken,
    #[error("it is a link to a real port that is not plugged in")]
    Unplugged,
    #[error("{0}")]
    Io(#[from] io::Error),
}

/// A path with nothing at it, or only a link that may be replaced.
pub struct FreePath(PathBuf);

/// Dropping it removes the link.
pub struct PortLink {
    path: PathBuf,
    target: OsString,
}

impl FreePath {
    /// Changes nothing.
    pub fn check(path: &Path) -> Result<FreePath, Refusal> {
        FreePath::outside(DEVICES.as_ref(), path)
    }

    fn outside(devices: &Path, path: &Path) -> Result<FreePath, Refusal> {
        let path = std::path::absolute(path)?;
        if is_under(devices, &path) {
            return Err(Refusal::AmongDevices);
        }
        match fs::read_link(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => return Err(Refusal::Taken),
            Err(error) => return Err(error.into()),
            // A simulator that was killed left it, and its terminal's number may be in use again.
            Ok(target) if target.to_string_lossy().starts_with(MARK) => {}
            Ok(_) if path.try_exists()? => return Err(Refusal::Taken),
            Ok(target) => {
                let target = path.with_file_name("").join(target);
                if is_under(devices, &target) && !is_under(&devices.join("pts"), &target) {
                    return Err(Refusal::Unplugged);
                }
            }
        }
        Ok(FreePath(path))
    }

    /// Makes the link to `terminal`, which is an absolute path.
    pub fn link_to(self, terminal: &Path) -> io::Result<PortLink> {
        let mut target = OsString::from(MARK);
        target.push(terminal);
        if self.0.is_symlink() {
            fs::remove_file(&self.0)?;
        }
        std::os::unix::fs::symlink(&target, &self.0)?;
        Ok(PortLink { path: self.0, target })
    }
}

/// Follows the links among the folders of `path`, as far as those exist.
fn is_under(folder: &Path, path: &Path) -> bool {
    let real = path.ancestors().skip(1).find_map(|above| above.canonicalize().ok());
    path.starts_with(folder) || real.is_some_and(|real| real.starts_with(folder))
}

impl Drop for PortLink {
    fn drop(&mut self) {
        // A later simulator may have taken the path.
        if fs::read_link(&self.path).is_ok_and(|target| target.as_os_str() == self.target) {
            _ = fs::remove_file(&self.path);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn no_spelling_of_a_path_leads_among_the_devices() {
        let folder = tempfile::tempdir().unwrap();
        let top = folder.path().canonicalize().unwrap();
        let devices = top.join("dev");
        fs::create_dir(&devices).unwrap();
        fs::create_dir(top.join("other")).unwrap();
        for (link, target) in [("ports", "dev"), ("meter", "dev/ttyUSB0"), ("old", "dev/pts/7")] {
            symlink(target, top.join(link)).unwrap();
        }
        let check = |path| FreePath::outside(&devices, &top.join(path)).err();
        for path in ["dev/ttyUSB0", "dev/serial/by-id/a", "other/../dev/ttyUSB0", "ports/ttyUSB0"] {
            assert!(matches!(check(path), Some(Refusal::AmongDevices)), "{path}");
        }
        assert!(matches!(check("meter"), Some(Refusal::Unplugged)));
        assert!(check("old").is_none() && check("device").is_none());
    }
}
