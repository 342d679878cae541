//! What clients say around an upload. The reply codes are those of RFC 959.

use super::*;

#[test]
fn no_spelling_of_a_command_ends_the_session() {
    let (_folder, site, mut client) = start(&[]);
    for (command, code) in [
        ("MODE s", "200"),
        ("mode S ", "200"),
        ("MODE b", "504"),
        ("MODE Z", "504"),
        ("MODE", "501"),
        ("STRU f", "200"),
        ("STRU r", "504"),
        ("STRU file", "504"),
        ("OPTS UTF8 On", "200"),
        ("opts utf8", "200"),
        ("OPTS UTF8 Off", "504"),
        ("OPTS MLST type;size;", "501"),
        ("OPTS", "501"),
        ("type a n", "200"),
        ("ACCT depot", "202"),
        ("PWD ", "257"),
        ("PWD now", "257"),
        ("CWD", "501"),
        ("CWD a\rb", "501"),
        ("STOR", "501"),
        ("RNFR", "501"),
        ("RNTO", "501"),
        ("DELE", "501"),
        ("MKD", "501"),
        ("SIZE", "501"),
        ("MDTM ", "501"),
        ("", "502"),
    ] {
        client.expect(command, code);
        client.expect("SYST", "215");
    }
    client.stores(NEW, ONE_TRIP);
    assert_eq!(site.shows(4, "AI/2"), "1 good");
    client.expect("QUIT now", "221");
}

#[test]
fn a_transfer_uses_the_folder_that_is_current_at_its_own_command() {
    let (_folder, site, mut client) = start(&[]);
    let mut store_after = |before: &str, after: &str| {
        client.expect(before, "250");
        let mut data = client.passive();
        client.expect(after, "250");
        client.expect(&format!("STOR {NEW}"), "150");
        data.write_all(ONE_TRIP.as_bytes()).unwrap();
        drop(data);
        client.reply()
    };
    assert!(store_after("CWD /users/ISCS/TTAB", "CDUP").starts_with("553"));
    assert_good_is_current(&site);
    assert!(store_after("CWD /", "CWD users/ISCS/TTAB").starts_with("226"));

    for (command, wanted) in [("NLST", NEW), ("LIST -la", NEW), ("LIST -l ..", "TTAB"), ("MLSD .", NEW)] {
        client.expect("CWD /", "250");
        let mut data = client.passive();
        client.expect("CWD users/ISCS/TTAB", "250");
        client.expect(command, "150");
        let mut listing = String::new();
        data.read_to_string(&mut listing).unwrap();
        assert!(listing.trim_end().ends_with(wanted), "{command}: {listing}");
        assert!(client.reply().starts_with("226"));
    }
}

#[test]
fn going_up_twice_leads_two_folders_up() {
    let (_folder, _site, mut client) = start(&[]);
    client.expect("CWD ..", "250");
    client.expect("PWD", "257 \"/users/ISCS\"");
    client.expect("CDUP", "250");
    client.expect("PWD", "257 \"/users\"");
}

#[test]
fn a_rename_that_fails_leaves_the_upload_for_another_try() {
    let (_folder, site, mut client) = start(&["rtu.4.max_days_ahead=7"]);
    client.stores("upload.tmp", ONE_TRIP);
    for wrong in ["timetable.csv", "SHL15_PLA_TT_21040301043000.csv", &format!("../{NEW}")] {
        client.expect("RNFR upload.tmp", "350");
        client.expect(&format!("RNTO {wrong}"), "553");
        assert_eq!(site.rtu(4)["awaiting_rename"], json!(["upload.tmp"]));
    }
    client.expect("RNFR upload.tmp", "350");
    client.expect(&format!("RNTO {NEW}"), "250");
    assert_eq!(site.shows(4, "AI/2"), "1 good");
    assert_eq!(site.rtu(4)["awaiting_rename"], json!([]));
}

#[test]
fn an_earlier_upload_does_not_stand_in_for_one_of_its_name_that_failed() {
    let (_folder, site, mut client) = start(&["rtu.4.max_file_kb=1"]);
    client.stores("upload.tmp", ONE_TRIP);
    assert!(client.store("upload.tmp", ONE_TRIP.repeat(30)).starts_with("552"));
    client.expect("RNFR upload.tmp", "550");
    assert_good_is_current(&site);
}
