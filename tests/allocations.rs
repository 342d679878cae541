//! The per-frame path allocates nothing once warm. It has its own binary, as it counts allocations.

use std::time::Duration;

use atsrtu::counters::Counter;
use atsrtu::frame::Sealer;
use atsrtu::link::StreamLink;
use atsrtu::live::Live;
use atsrtu::load::Files;
use atsrtu::plan::{self, Source};
use atsrtu::points::Cause;

#[test]
fn two_hundred_trains_go_from_bytes_to_points_with_no_allocation() {
    let files = atsrtu::samples::named("zhuzhou").unwrap().files();
    let plan = plan::compile(&Source::new("cfg/zhuzhou.ini"), &mut Files::from_memory(files)).plan.unwrap();
    let live = Live::default();
    let rtu = &plan.rtus[1];
    live.points.write(rtu.id, Cause::Reload, live.clock.now()).replace_table(Some(rtu.points.clone()));
    let interface = rtu.driver.interface().unwrap();
    let streams = [1, 2].map(|round: u8| {
        let train = |n: u8| {
            [
                &[n, 0, n, round, 7, 0, round, 1, 2][..],
                b"G10",
                &[b'0' + round, 0, 0],
                &[n, 0, round * 50, 0, n % 2, 0xFF, 0x55],
                &[round; 5],
            ]
            .concat()
        };
        let body: Vec<u8> = [200, 0].into_iter().chain((1..=200).flat_map(train)).collect();
        let mut stream = Vec::new();
        Sealer::default()
            .seal(&interface.framing, &[2, 0, 0, 0], &body, Default::default(), |frame| stream.extend(frame))
            .unwrap();
        stream
    });
    let mut link = StreamLink::new(interface.clone(), Duration::MAX, live.host(rtu.id));
    let mut both = || {
        for stream in &streams {
            link.handle_bytes(stream, live.host(rtu.id));
            link.handle_point_change();
            link.poll(live.host(rtu.id)).unwrap();
            link.output_taken(link.output().len());
        }
    };
    both();
    let allocated = allocation_counter::measure(|| (0..10).for_each(|_| both()));
    assert_eq!((allocated.count_total, live.rtu(rtu.id).counters.get(Counter::MessagesIn)), (0, 22));
}
