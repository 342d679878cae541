//! The token that a site makes for itself when its file gives none.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use crate::base::durable;

const RANDOM_BYTES: usize = 32;

/// The token in `<data>/token`, which is made if it is missing or empty. An error names the file.
pub fn load_or_create(data: &Path) -> io::Result<String> {
    let path = data.join("token");
    let made = match load(data) {
        Ok(token) if !token.is_empty() => return Ok(token),
        Ok(_) => durable::replace(&path, write_new),
        Err(error) if error.kind() == ErrorKind::NotFound => durable::create(&path, write_new),
        Err(error) => return Err(error),
    };
    match made {
        Err(error) if !path.is_file() || error.kind() != ErrorKind::AlreadyExists => {
            Err(naming(&path, &error))
        }
        // Another site that shares the folder may have been first.
        _ => load(data),
    }
}

/// The token in `<data>/token`. An error names the file.
pub fn load(data: &Path) -> io::Result<String> {
    let path = data.join("token");
    let text = fs::read_to_string(&path).map_err(|error| naming(&path, &error))?;
    // An editor may have added a byte order mark or a line end.
    Ok(text.trim_start_matches('\u{feff}').trim().to_owned())
}

fn naming(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

fn write_new(file: &mut File) -> io::Result<()> {
    let mut random = [0; RANDOM_BYTES];
    getrandom::fill(&mut random).map_err(|error| io::Error::other(error.to_string()))?;
    let token: String = random.iter().map(|byte| format!("{byte:02x}")).collect();
    writeln!(file, "{token}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_made_once_and_differs_between_sites() {
        let folder = tempfile::tempdir().unwrap();
        let data = folder.path().join("new").join("data");
        let token = load_or_create(&data).unwrap();
        assert_eq!(token.len(), 64);
        assert_eq!(load_or_create(&data).unwrap(), token);
        assert_ne!(load_or_create(folder.path()).unwrap(), token);
        assert_eq!(fs::read_dir(&data).unwrap().count(), 1);
        #[cfg(unix)]
        {
            use std::os::unix::fs::PermissionsExt;
            assert_eq!(fs::metadata(data.join("token")).unwrap().permissions().mode() & 0o777, 0o600);
        }
    }

    #[test]
    fn sites_that_start_together_on_one_folder_all_have_the_stored_token() {
        let data = tempfile::tempdir().unwrap();
        let tokens = std::thread::scope(|scope| {
            [(); 8]
                .map(|()| scope.spawn(|| load_or_create(data.path()).unwrap()))
                .map(|it| it.join().unwrap())
        });
        assert!(tokens.iter().all(|token| *token == load(data.path()).unwrap()), "{tokens:?}");
    }

    #[test]
    fn an_edited_token_is_kept_and_an_empty_one_replaced() {
        let data = tempfile::tempdir().unwrap();
        fs::write(data.path().join("token"), "\u{feff}sesame\r\n").unwrap();
        assert_eq!(load_or_create(data.path()).unwrap(), "sesame");
        fs::write(data.path().join("token"), "\n").unwrap();
        assert_eq!(load_or_create(data.path()).unwrap().len(), 64);
    }

    #[test]
    fn a_token_that_cannot_be_read_is_an_error_that_names_the_file() {
        let data = tempfile::tempdir().unwrap();
        let path = data.path().join("token");
        fs::create_dir(&path).unwrap();
        assert!(load_or_create(data.path()).unwrap_err().to_string().starts_with(path.to_str().unwrap()));
    }
}
