//! A site inside this process, through `atsrtu::Site`.

use std::time::Duration;

use atsrtu::embed::MAX_EVENTS;
use atsrtu::{Error, Event, PointId, PointType, Quality, Refusal, Role, Site};

use crate::harness::{Folder, PATIENCE, connect, listen, wait_until};

const DI_1: PointId = PointId { kind: PointType::Di, number: 1 };

fn open(rows: &str, settings: &[&str]) -> (Site, Folder) {
    let table = format!("Type,Point,Count,Pulse\n{rows}\n");
    let folder = Folder::with(&[("site.ini", "[rtu.1]\ndriver = none\ntable = a.csv\n"), ("a.csv", &table)]);
    (Site::open(folder.path("site.ini"), settings).unwrap(), folder)
}

fn shows(site: &Site, count: usize) -> Vec<(f64, Quality)> {
    site.read(1, DI_1, count).unwrap().iter().map(|sample| (sample.value, sample.quality)).collect()
}

#[test]
fn a_block_is_never_read_half_written() {
    let (site, _folder) = open("DI,1,500,", &[]);
    std::thread::scope(|scope| {
        let writer = scope
            .spawn(|| (0..300).for_each(|turn| site.write(1, DI_1, &[f64::from(turn % 2); 500]).unwrap()));
        while !writer.is_finished() {
            let block = shows(&site, 500);
            assert!(block.iter().all(|point| *point == block[0]));
        }
    });
    assert_eq!(shows(&site, 501)[499..], [(1.0, Quality::Good), (0.0, Quality::Unknown)]);
}

#[test]
fn a_block_with_one_bad_value_or_number_writes_nothing() {
    let (site, _folder) = open("DI,1,2,", &[]);
    assert!(matches!(site.write(1, DI_1, &[1.0, f64::NAN]), Err(Error::Refused(Refusal::BadValue(_)))));
    assert!(matches!(site.write(1, DI_1, &[1.0; 3]), Err(Error::Refused(Refusal::NoSuchPoint(..)))));
    assert!(matches!(site.write(1, DI_1, &[]), Err(Error::Argument(_))));
    assert!(matches!(site.read(1, DI_1, usize::MAX), Err(Error::Argument(_))));
    assert_eq!(shows(&site, 2), [(0.0, Quality::Unknown); 2]);
    assert_eq!(site.wait(1, Duration::ZERO), []);
}

#[test]
fn a_full_queue_loses_nothing_and_one_event_more_leaves_only_the_overflow() {
    let (site, _folder) = open(&format!("DI,1,{MAX_EVENTS},"), &[]);
    site.write(1, DI_1, &vec![1.0; MAX_EVENTS]).unwrap();
    let events = site.wait(usize::MAX, PATIENCE);
    assert_eq!(events.len(), MAX_EVENTS);
    assert!(
        (1..).zip(events).all(|(n, event)| matches!(event, Event::Point { point, .. } if point.number == n))
    );

    site.write(1, DI_1, &vec![0.0; MAX_EVENTS]).unwrap();
    site.write(1, DI_1, &[1.0]).unwrap();
    site.write(1, DI_1, &[0.0]).unwrap();
    assert_eq!(site.wait(usize::MAX, PATIENCE), [Event::Overflow]);
    site.write(1, DI_1, &[1.0]).unwrap();
    assert!(matches!(site.wait(9, PATIENCE)[..], [Event::Point { sample, .. }] if sample.value == 1.0));
}

#[test]
fn a_save_is_reloaded_and_announced() {
    let (site, folder) = open("DI,1,1,", &[]);
    folder.edit("a.csv", "DI,1,1", "DI,1,2");
    wait_until("the reload is announced", || {
        site.wait(9, Duration::ZERO).contains(&Event::Reloaded { rtu: 1 })
    });
    site.write(1, DI_1, &[1.0, 1.0]).unwrap();
}

#[test]
fn each_change_of_role_outdates_what_the_platform_wrote() {
    let (site, _folder) = open("DI,1,2,\nDI,3,1,600 s", &[]);
    let pulse = PointId::new(PointType::Di, 3);
    for role in [Role::Standby, Role::Active] {
        site.write(1, DI_1, &[1.0]).unwrap();
        site.write(1, pulse, &[1.0]).unwrap();
        site.set_role(site.role());
        assert_eq!(shows(&site, 3), [(1.0, Quality::Good), (0.0, Quality::Unknown), (1.0, Quality::Good)]);
        site.set_role(role);
        assert_eq!(shows(&site, 3), [(1.0, Quality::Stale), (0.0, Quality::Unknown), (0.0, Quality::Good)]);
    }
}

#[test]
fn a_dropped_site_frees_its_port() {
    let address = listen().1;
    let (site, folder) = open("DI,1,1,", &[&format!("modbus.listen={address}")]);
    let _master = connect(address);
    let again = || Site::open(folder.path("site.ini"), &[&format!("modbus.listen={address}")]);
    assert!(matches!(again(), Err(Error::Start(text)) if text.contains(&address.to_string())));
    drop(site);
    wait_until("the port is free", || again().is_ok());
}
