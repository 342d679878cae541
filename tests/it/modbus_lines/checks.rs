//! What `check` says of lines.

use super::*;

fn said(site: &str) -> String {
    let table = "Type,Point,Count,Source\nAI,1,100,hr:0";
    let rtus = site.replace("RTU ", "driver = modbus-client\ntable = t.csv\n");
    Folder::with(&[("site.ini", &rtus), ("t.csv", table)]).transcript(&["check", "site.ini"])
}

#[test]
fn each_fault_of_a_line_is_named() {
    for (site, wanted) in [
        (
            "[rtu.1]\nRTU connect = a:1\n[rtu.2]\nRTU connect = a:1",
            "warning: RTU 1 and RTU 2 both use a:1, but do not share",
        ),
        ("[rtu.1]\nRTU serial = COM3\n[rtu.2]\nRTU serial = COM3", "error: RTU 1 and RTU 2 both use COM3"),
        ("[line.meters]\nconnect = a:1\n[rtu.1]\nRTU line = meter", "did you mean meters?"),
        ("[line.a]\nconnect = a:1\n[rtu.1]\nRTU connect = b:1", "warning: no RTU is on [line.a]"),
        ("[line.a]\nconnect = a:1\n[rtu.1]\nRTU line = a\ngap_ms = 5", "error: gap_ms belongs in [line.a]"),
        ("[rtu.1]\nRTU serial = COM3\nconnect = a:1", "either connect or serial"),
        ("[rtu.1]\nRTU serial = COM3\ndata_bits = 7", "Modbus needs 8 data bits"),
        ("[rtu.1]\nRTU serial = COM3\nmax_read = 200", "needs framing = tcp"),
        (
            "[line.a]\nserial = COM3\n[rtu.1]\nRTU line = a\nreplies = lenient\n[rtu.2]\nRTU line = a\nreplies = lenient",
            "warning: several RTUs on [line.a] are lenient",
        ),
        ("[rtu.1]\nRTU serial = COM3\nunit = 0", "unit 0 is a broadcast"),
        ("[rtu.1]\nRTU connect = a:1\nbaud = 9600", "warning: baud has no effect"),
    ] {
        assert!(said(site).contains(wanted), "{site}\n{}", said(site));
    }
}

#[test]
fn a_baud_rate_that_cannot_carry_the_polls_is_warned_of() {
    // A read takes 8 + 205 characters and two silences of 3.5: 2200 bits.
    let site = |baud| {
        format!("[line.a]\nserial = COM3\nbaud = {baud}\n[rtu.1]\nRTU line = a\n[rtu.2]\nRTU line = A")
    };
    assert!(
        said(&site(2400))
            .contains("at 2400 baud, the line of [line.a] cannot carry its polls: they need 184%")
    );
    assert!(!said(&site(4800)).contains("warning:"));
}
