use std::fs;

use atsrtu::diagnostic::{Place, Spot};
use atsrtu::load::beside;

use super::*;

#[test]
fn a_path_is_relative_to_the_file_that_names_it() {
    assert_eq!(beside(Path::new("site/cfg/a.ini"), r"..\maps\.\t.xlsx"), Path::new("site/maps/t.xlsx"));
    assert_eq!(beside(Path::new("a.ini"), "../../t.csv"), Path::new("../../t.csv"));
    assert_eq!(beside(Path::new("cfg/a.ini"), ".."), Path::new("."));
    assert_eq!(beside(Path::new("cfg/a.ini"), "/srv/t.csv"), Path::new("/srv/t.csv"));
}

fn read(mut files: Files, path: &Path) -> (Files, Vec<String>) {
    let faults = &mut Diagnostics::default();
    let book = Book::load(&mut files, path, None, faults).unwrap();
    let rows = rows(&view(&book, faults).unwrap());
    assert!(faults.is_empty(), "{faults}");
    (files, rows)
}

#[test]
fn a_folder_changes_with_its_sheets_but_not_with_lock_files() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("Points.csv", "Type,Point\nDI,1");
    let (files, _) = read(Files::default(), folder.path());
    for name in ["~$Points.csv", ".~lock.Points.csv#", "notes.txt"] {
        write(name, "x");
    }
    write("Points.csv", "Type,Point\nDI,1");
    assert!(!files.changed_on_disk());
    assert!(files.same_as(&read(Files::default(), folder.path()).0));

    write("Points.csv", "Type,Point\nDI,2");
    assert!(files.changed_on_disk());
    let (edited, _) = read(Files::default(), folder.path());
    assert!(!edited.same_as(&files));
    write("zones.CSV", "id");
    assert!(edited.changed_on_disk());
}

#[test]
fn remembered_files_load_again_without_the_disk() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().to_owned();
    fs::write(path.join("点表.csv"), "Type,Point\nDI,1").unwrap();
    let (files, rows) = read(Files::default(), &path);
    drop(folder);
    let copy = Files::from_memory(files.contents().map(|(path, bytes)| (path.to_owned(), bytes.to_vec())));
    let (replayed, same_rows) = read(copy, &path);
    assert_eq!(same_rows, rows);
    assert!(replayed.same_as(&files) && replayed.changed_on_disk());
}

#[test]
fn a_missing_file_is_reported_where_it_was_named_and_is_watched_for() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("pumps.csv"), "").unwrap();
    let path = folder.path().join("pump.csv");
    let named_at = Place::file("site.ini").at(Spot::Line(7));
    let mut files = Files::default();
    let mut faults = Diagnostics::default();
    assert!(Book::load(&mut files, &path, Some(&named_at), &mut faults).is_none());
    let fault = faults.iter().next().unwrap();
    assert_eq!((&fault.place, fault.help.as_deref()), (&named_at, Some("did you mean pumps.csv?")));
    assert!(files.touched().eq([path.as_path()]) && !files.changed_on_disk());
    fs::write(&path, "").unwrap();
    assert!(files.changed_on_disk());
}

#[test]
fn an_unreadable_sheet_is_a_fault_only_once_it_is_viewed() {
    let sheets = [("t/Points.csv", &b"Type,Point"[..]), ("t/old.csv", b"\xFF\xFF\xFF")];
    let mut files = Files::from_memory(sheets.map(|(path, bytes)| (path.into(), bytes.to_vec())));
    let faults = &mut Diagnostics::default();
    let book = Book::load(&mut files, Path::new("t"), None, faults).unwrap();
    assert!(view(&book, faults).is_some() && book.only_sheet().is_none() && faults.is_empty());
    assert!(book.sheet(&["OLD"]).unwrap().list(faults).is_none());
    assert_eq!(faults.iter().next().unwrap().place, Place::file("t/old.csv"));
}
