//! One host's run of sequence numbers. Only a message that is whole and good takes its place in the
//! window, so nothing damaged can shut out the other network's copy.

mod copies;

use std::hash::{DefaultHasher, Hasher};

use self::copies::NetworkOrder;
use super::delivery::{Deliverable, Step, pack};
use super::fragments::{Fragments, Search};
use super::joined::JoinedMessages;
use super::trial::Trial;
use super::window::{NETWORKS, Numbering, Window, WindowOutput, WindowSettings};
use crate::base::time::Tick;
use crate::model::frame::{Code, Framing, Packet};

/// How many of the latest numbers are remembered, to tell their copies from another host's packets.
const MEMORY: u64 = 256;

/// A packet that has passed all the checks that it can pass alone.
#[derive(Clone, Copy)]
pub(super) struct Arrival<'a> {
    pub network: usize,
    pub frame: &'a [u8],
    pub packet: Packet<'a>,
    /// The code of its message, if the packet holds a whole message.
    pub code: Option<Code>,
    /// The [`digest`] of its bytes. `None` with no sequence number, or for a later fragment that shares one.
    pub digest: Option<u64>,
}

/// How well a packet fits a run. The best fit comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    /// It is in the window or near it, on a network that carries this run.
    Awaited,
    /// The same bytes have come before.
    Copy,
    Possible,
    /// Only the other network has brought its number, with other bytes.
    Differs,
    /// Its number is from before the run, from long ago, or likely to be damaged.
    Foreign,
    /// The same network has brought its number with other bytes.
    Clashes,
}

/// What a packet has added to a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum News {
    None,
    Fragment,
    Message,
    /// A restart packet that came after the first packets of its run.
    Announcement,
    Restart,
}

/// What is remembered of an accepted packet, to recognise its copies.
#[derive(Clone, Copy, Debug)]
struct TakenPacket {
    number: u64,
    digest: u64,
    networks: [bool; NETWORKS],
    code: Code,
    /// It is a whole message, and not a fragment of one.
    is_whole: bool,
}

/// The packets of one host since its last restart: their order, their fragments and their copies.
#[derive(Clone, Debug)]
pub(super) struct PacketRun {
    numbering: Numbering,
    window: Window,
    fragments: Fragments,
    joined: JoinedMessages,
    /// Where the window started.
    start: Option<u64>,
    /// By number, modulo [`MEMORY`].
    taken: Vec<Option<TakenPacket>>,
    /// What was taken before a restart packet that may only have been overtaken.
    taken_before: Vec<Option<TakenPacket>>,
    orders: [NetworkOrder; NETWORKS],
    /// The frames of the message at hand.
    message: Vec<u8>,
}

/// A hash of a frame without its sequence number, so that a copy is recognised even if that is damaged.
pub(super) fn digest(framing: &Framing, frame: &[u8]) -> u64 {
    let outer = &framing.layers[0];
    let number = framing.sequence().map_or(0..0, |field| field.place(frame.len() - outer.head - outer.tail));
    let mut hasher = DefaultHasher::new();
    hasher.write(frame.get(..number.start).unwrap_or(frame));
    hasher.write(frame.get(number.end..).unwrap_or_default());
    hasher.finish()
}

fn only(network: usize) -> [bool; NETWORKS] {
    std::array::from_fn(|each| each == network)
}

fn recall(taken: &[Option<TakenPacket>], number: u64) -> Option<TakenPacket> {
    taken.get((number % MEMORY) as usize)?.filter(|taken| taken.number == number)
}

impl Arrival<'_> {
    /// The packet's sequence number, or 0 if the frame has no such field.
    pub fn number(&self) -> u64 {
        self.packet.sequence.unwrap_or(0)
    }
}

impl PacketRun {
    /// An empty run. Its window starts at the first packet that it receives.
    pub fn new(numbering: Numbering) -> PacketRun {
        PacketRun {
            numbering,
            window: Window::new(numbering),
            fragments: Fragments::default(),
            joined: JoinedMessages::default(),
            start: None,
            taken: vec![None; MEMORY as usize],
            taken_before: Vec::new(),
            orders: Default::default(),
            message: Vec::new(),
        }
    }

    /// How well a numbered packet fits, and how far it is from the number that is due.
    pub fn fit(&self, settings: &WindowSettings, arrival: &Arrival<'_>, now: Tick) -> (Fit, u64) {
        let number = arrival.number();
        let next = self.window.next().unwrap_or(number);
        let distance = self.numbering.apart(number, next);
        // Just after a restart, a number that skips others may be a late one of the run before.
        let is_awaited = if self.window.is_young(settings, now) {
            self.follows_on(number) && self.window.is_caught_up(arrival.network)
        } else {
            distance < 3 * settings.size
        };
        // A wild number may have moved the window far past the first packets, whose copies are still to come.
        let is_early_copy = self.window.is_young(settings, now)
            && recall(&self.taken, number).is_some_and(|taken| Some(taken.digest) == arrival.digest);
        let twin = self.good_twin(settings, arrival).or(self.misnumbered_twin(settings, arrival));
        if is_early_copy || twin.is_some() {
            return (Fit::Copy, 0);
        }
        let fit = match (self.recall(settings, number), self.numbering.behind(number, next)) {
            (Some(taken), _) => {
                let is_again = taken.networks[arrival.network];
                match arrival.digest.map(|digest| digest == taken.digest) {
                    Some(true) => Fit::Copy,
                    Some(false) if is_again && self.orders[arrival.network].meant(number).is_some() => {
                        Fit::Foreign
                    }
                    Some(false) if is_again => Fit::Clashes,
                    // In its turn on this network, it is more likely that one of the two is damaged.
                    Some(false) if self.orders[arrival.network].due == Some(number) => Fit::Awaited,
                    Some(false) => Fit::Differs,
                    _ => Fit::Possible,
                }
            }
            (None, None) if is_awaited => Fit::Awaited,
            (None, None) => Fit::Possible,
            (None, Some(_)) if self.fragments.holds(number) => Fit::Possible,
            (None, Some(_)) if self.is_before_start(settings, number) => {
                if self.window.is_young(settings, now) { Fit::Possible } else { Fit::Foreign }
            }
            // The window has only just given it up, so nothing is nearer.
            (None, Some(behind)) if behind < settings.size && self.has_passed(number) => {
                return (Fit::Possible, 0);
            }
            (None, Some(behind)) if behind < MEMORY && self.has_passed(number) => Fit::Possible,
            (None, Some(_)) => Fit::Foreign,
        };
        (fit, distance)
    }

    /// Whether this number is due, or comes straight after one that waits.
    fn follows_on(&self, number: u64) -> bool {
        let before = self.numbering.before(number);
        self.window.next().is_none_or(|next| next == number)
            || self.window.holds(before)
            || self.fragments.holds(before)
    }

    /// Whether this is the number that a host starts with after a restart.
    pub fn is_first(&self, number: u64) -> bool {
        number == self.numbering.first
    }

    /// Whether the run was heard from its restart packets or its first number on.
    pub fn began_at_first(&self) -> bool {
        self.start == Some(self.numbering.first)
    }

    /// Whether this packet would end the run and start another.
    pub fn would_restart(&self, settings: &WindowSettings, arrival: &Arrival<'_>, now: Tick) -> bool {
        arrival.number() < self.numbering.first
            && self.start.is_some()
            && !self.window.expects_restart(settings, arrival.network, now)
    }

    /// Whether this packet would surely end the run, whose last packets may still be on their way.
    pub fn would_end(&self, settings: &WindowSettings, arrival: &Arrival<'_>, now: Tick) -> bool {
        self.would_restart(settings, arrival, now) && !self.window.may_have_overtaken(settings, now)
    }

    /// Notes that this network has no more packets from before the restart to bring.
    pub fn catch_up(&mut self, network: usize) {
        self.window.catch_up(network);
    }

    /// Takes one packet of this host. `out` gets the messages, losses and duplicates that result, in order.
    pub fn receive(
        &mut self,
        step: Step<'_>,
        arrival: &Arrival<'_>,
        trial: &mut Trial,
        out: &mut impl FnMut(Deliverable<'_>),
    ) -> News {
        let settings = &step.settings.window;
        let number = arrival.number();
        if number < self.numbering.first {
            let news = self.restart(step, arrival, out);
            if self.window.next() == Some(self.numbering.first) {
                self.orders[arrival.network] = NetworkOrder::expecting(self.numbering.first);
            }
            return news;
        }
        if let Some(news) = self.mend_number(step, arrival, out) {
            return news;
        }
        self.window.begin(settings, number, step.env.now.tick);
        self.start.get_or_insert(number);
        if let Some(mut taken) = self.recall(settings, number) {
            if arrival.digest == Some(taken.digest) {
                taken.networks[arrival.network] = true;
                self.remember(taken);
                self.window.catch_up(arrival.network);
            } else if arrival.code.is_some() && !taken.networks[arrival.network] {
                self.compare(step, arrival, taken, trial, out);
                return News::None;
            } else if arrival.code.is_none() && self.compare_fragment(step, arrival, taken, trial, out) {
                return News::None;
            }
            out(Deliverable::Duplicate);
            return News::None;
        }
        let Some((code, digest)) = arrival.code.zip(arrival.digest) else {
            return self.join(step, arrival, trial, out);
        };
        self.message.clear();
        pack(arrival.frame, step.env.earliest_arrival(), &mut self.message);
        let taken = TakenPacket { number, digest, networks: only(arrival.network), code, is_whole: true };
        self.place(step, arrival.network, taken, out)
    }

    /// Gives up on whatever has been waited for too long.
    pub fn poll(&mut self, settings: &WindowSettings, now: Tick, out: &mut impl FnMut(Deliverable<'_>)) {
        self.fragments.report(settings.wait, now, |frame| out(Deliverable::Broken(frame)));
        self.window.poll(settings, now, &mut |event| pass(event, &self.fragments, self.numbering, out));
    }

    /// Gives out all that waits, and gives up on the rest.
    pub fn flush(&mut self, settings: &WindowSettings, out: &mut impl FnMut(Deliverable<'_>)) {
        self.fragments.report(settings.wait, Tick::NEVER, |frame| out(Deliverable::Broken(frame)));
        self.window.flush(&mut |event| pass(event, &self.fragments, self.numbering, out));
    }

    /// When `poll` must next give up on a missing packet or fragment.
    pub fn deadline(&self, settings: &WindowSettings) -> Tick {
        self.window.deadline(settings).min(self.fragments.deadline(settings.wait))
    }

    fn restart(
        &mut self,
        step: Step<'_>,
        arrival: &Arrival<'_>,
        out: &mut impl FnMut(Deliverable<'_>),
    ) -> News {
        let settings = &step.settings.window;
        let now = step.env.now.tick;
        let was_announced = self.window.is_announced();
        let is_unsure = self.window.may_have_overtaken(settings, now);
        if self.would_end(settings, arrival, now) {
            self.flush(settings, out);
        }
        let packet = (arrival.network, arrival.number(), arrival.frame);
        let events = &mut |event: WindowOutput<'_>| pass(event, &self.fragments, self.numbering, out);
        if !self.window.receive(settings, packet, now, events) {
            return if was_announced { News::None } else { News::Announcement };
        }
        self.taken_before.clear();
        if is_unsure {
            // Both the old numbers and new ones are taken, so nothing is lost whichever it was.
            self.window.forget_old_run();
            self.taken_before.clone_from(&self.taken);
        } else {
            self.fragments.clear();
        }
        self.taken.fill(None);
        self.joined = JoinedMessages::default();
        self.orders = Default::default();
        self.start = Some(self.numbering.first);
        News::Restart
    }

    fn join(
        &mut self,
        step: Step<'_>,
        arrival: &Arrival<'_>,
        trial: &mut Trial,
        out: &mut impl FnMut(Deliverable<'_>),
    ) -> News {
        let Arrival { network, frame, packet, .. } = *arrival;
        let now = step.env.now.tick;
        let info = packet.fragment_info();
        let is_new = self.fragments.add(network, arrival.number(), info, frame, step.env);
        let is_taken = |number| recall(&self.taken, number).is_some();
        let interface = step.interface;
        let networks = step.settings.networks;
        let search =
            &mut Search { interface, trial, networks, numbering: self.numbering, network, is_taken, now };
        if !is_new {
            out(Deliverable::Duplicate);
        }
        let Some(code) = self.fragments.find(&info, search) else {
            return if is_new { News::Fragment } else { News::None };
        };
        // A message takes its turn at its last number. The others only fill their places.
        self.message.clear();
        let mut last: Option<TakenPacket> = None;
        for fragment in self.fragments.found() {
            pack(&fragment.frame, fragment.came, &mut self.message);
            if last.is_some_and(|last| last.number == fragment.number) {
                continue;
            }
            let digest = digest(&interface.framing, &fragment.frame);
            let taken = TakenPacket {
                number: fragment.number,
                digest,
                networks: fragment.networks,
                code,
                is_whole: false,
            };
            if let Some(earlier) = last.replace(taken) {
                self.taken[(earlier.number % MEMORY) as usize] = Some(earlier);
                self.window.receive(
                    &step.settings.window,
                    (network, earlier.number, &[]),
                    now,
                    &mut |event| {
                        if event != WindowOutput::Duplicate {
                            pass(event, &self.fragments, self.numbering, out);
                        }
                    },
                );
            }
        }
        let rivals = self.fragments.take_found(code, &mut self.joined);
        let news = last.map_or(News::None, |last| self.place(step, network, last, out));
        for rival in rivals {
            self.judge_rival(step, &rival, trial, out);
        }
        news
    }

    /// Gives the message at hand to the window.
    fn place(
        &mut self,
        step: Step<'_>,
        network: usize,
        taken: TakenPacket,
        out: &mut impl FnMut(Deliverable<'_>),
    ) -> News {
        let settings = &step.settings.window;
        let now = step.env.now.tick;
        if self.window.is_young(settings, now) && self.is_before_start(settings, taken.number) {
            self.take_overtaken(taken, out);
            return News::None;
        }
        let is_same =
            |before: &TakenPacket| before.digest == taken.digest && self.window.is_young(settings, now);
        match recall(&self.taken_before, taken.number).filter(is_same) {
            Some(before) if !before.networks[network] => self.message.clear(),
            // Out of turn, it is a late copy and not the restarted host saying the same again.
            Some(_) if !self.follows_on(taken.number) => {
                out(Deliverable::Duplicate);
                return News::None;
            }
            // If it is a late copy, it would undo what came after it.
            Some(_) if self.is_superseded_before_restart(taken) => {
                out(Deliverable::Outdated(&self.message));
                self.message.clear();
            }
            _ => {}
        }
        let events = &mut |event: WindowOutput<'_>| pass(event, &self.fragments, self.numbering, out);
        if !self.window.receive(settings, (network, taken.number, &self.message), now, events) {
            out(Deliverable::GivenUp(&self.message));
            return News::None;
        }
        self.remember(taken);
        News::Message
    }

    /// The window started at a packet that overtook this one. If they follow a restart, this one
    /// still counts, unless a later message of its kind has come.
    fn take_overtaken(&mut self, taken: TakenPacket, out: &mut impl FnMut(Deliverable<'_>)) {
        if self.window.is_announced() && !self.later_than(taken.number).any(|other| other.code == taken.code)
        {
            out(Deliverable::Message(&self.message));
        } else {
            out(Deliverable::Outdated(&self.message));
        }
        self.remember(taken);
    }

    fn is_superseded_before_restart(&self, taken: TakenPacket) -> bool {
        let is_later = |other: &TakenPacket| self.numbering.behind(taken.number, other.number).is_some();
        self.taken_before.iter().flatten().any(|other| other.code == taken.code && is_later(other))
    }

    fn later_than(&self, number: u64) -> impl Iterator<Item = &TakenPacket> {
        self.taken.iter().flatten().filter(move |other| self.numbering.behind(number, other.number).is_some())
    }

    /// The packet that was recently accepted with this number. One from before the numbers wrapped is
    /// ignored.
    fn recall(&self, settings: &WindowSettings, number: u64) -> Option<TakenPacket> {
        let next = self.window.next()?;
        let is_recent = match self.numbering.behind(number, next) {
            Some(behind) => behind < MEMORY,
            None => self.numbering.steps(next, number) < settings.size && self.window.holds(number),
        };
        recall(&self.taken, number).filter(|_| is_recent)
    }

    fn remember(&mut self, taken: TakenPacket) {
        self.taken[(taken.number % MEMORY) as usize] = Some(taken);
    }

    fn is_before_start(&self, settings: &WindowSettings, number: u64) -> bool {
        let Some((start, next)) = self.start.zip(self.window.next()) else { return false };
        self.numbering.behind(number, next).is_some()
            && !self.has_passed(number)
            && self.numbering.steps(number, start) < 2 * settings.size
    }

    /// Whether the window has moved past this number.
    fn has_passed(&self, number: u64) -> bool {
        let Some((start, next)) = self.start.zip(self.window.next()) else { return false };
        self.numbering.steps(start, number) < self.numbering.steps(start, next)
    }
}

/// Turns the window's output into outcomes. A number whose fragment is held does not count as lost:
/// [`Deliverable::Broken`] tells if its message is.
fn pass(
    event: WindowOutput<'_>,
    fragments: &Fragments,
    numbering: Numbering,
    out: &mut impl FnMut(Deliverable<'_>),
) {
    match event {
        WindowOutput::Deliver([]) => {}
        WindowOutput::Deliver(message) => out(Deliverable::Message(message)),
        WindowOutput::Lost { from, count } => {
            match count - fragments.numbers_within(numbering, from, count) {
                0 => {}
                count => out(Deliverable::Lost { from, count }),
            }
        }
        WindowOutput::Duplicate => out(Deliverable::Duplicate),
        WindowOutput::Restart => out(Deliverable::Restart),
    }
}
