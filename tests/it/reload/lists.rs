//! The Zhuzhou lists give the same results from a sheet as from the INI file.

use super::*;
use crate::harness::bytes;
use crate::zhuzhou::PARAMS;
use crate::zhuzhou_wire::*;

const LISTS: [(&str, &str); 4] = [
    ("logic", "logicCount"),
    ("UpLinkNo", "UpLinkStationCount"),
    ("DownLinkNo", "DownLinkStationCount"),
    ("CenterNo", "CenterStationCount"),
];

/// Moves the sections and the clear IDs to their sheets, and the stations to the INI file.
fn swap_homes(folder: &Folder) {
    let mut params = folder.read(PARAMS);
    for (list, count) in LISTS {
        params = params.lines().filter(|line| !line.starts_with(count)).collect::<Vec<_>>().join("\n");
        let (entries, rest): (Vec<&str>, Vec<&str>) = params.lines().partition(|line| line.starts_with(list));
        let rows = entries.join("\n").replace(list, "").replace('=', ",");
        folder.write(&format!("pointmaps/ats/{list}.csv"), format!("序号,值\n{rows}\n"));
        params = rest.join("\n");
    }
    let stations: String = (1..=25).map(|row| format!("StationNo{row}={}\n", row + 17)).collect();
    folder.write(PARAMS, format!("{params}\n[Stations]\nStationCount=25\n{stations}"));
    folder.write("pointmaps/ats/StationNo.csv", "Row,Station\n");
}

fn traffic(line: &mut Line) -> Vec<u64> {
    line.send(&frame(&positions(&[1, 200, 382].map(|section| Train { section, blocked: 1, ..TRAIN }))));
    line.send(&frame(&plan(&[b"04188\0", b"04423 ", b"04304\0"])));
    line.send(&bytes(POWER_ON_AT_18_AND_30));
    line.lit()
}

#[test]
fn each_list_maps_and_sends_the_same_from_either_home() {
    let folder = editable_zhuzhou();
    swap_homes(&folder);
    let mut swapped = Line::start_in(folder, &[]);
    let mut shipped = Line::start();
    assert_eq!(swapped.greeting, shipped.greeting);
    let lit = traffic(&mut swapped);
    assert_eq!((lit.len(), &lit[2..]), (8, &[24, 101, 150, 151, 155, 167][..]));
    assert_eq!(traffic(&mut shipped), lit);
}

#[test]
fn moving_the_lists_changes_no_point() {
    let folder = editable_zhuzhou();
    swap_homes(&folder);
    let shipped = Folder::sample("zhuzhou");
    let shipped = shipped.path(CONFIG);
    assert_eq!(folder.transcript(&["diff", shipped.to_str().unwrap(), CONFIG]), "exit 0\nno differences\n");
}

#[test]
fn an_id_that_lost_its_zero_is_reported_with_its_cure() {
    let folder = editable_zhuzhou();
    folder.edit(PARAMS, "=04192", "=4192");
    let in_ini = folder.transcript(&["check", CONFIG]);
    swap_homes(&folder);
    insta::assert_snapshot!(in_ini + &folder.transcript(&["check", CONFIG]));
}
