//! Puts one sender's numbered packets in order, and takes each once, however many networks bring it.

use std::collections::VecDeque;
use std::time::Duration;

use crate::base::time::Tick;

/// The most networks that a link can have: A and B.
pub const NETWORKS: usize = 2;
/// A run that is first heard at one of its first few numbers may have overtaken its restart packets.
const FIRST_FEW: u64 = 5;

/// How many packets may wait for a missing one, and for how long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WindowSettings {
    /// How many numbers, from the next one that is due, can wait.
    pub size: u64,
    /// How long a packet waits for those before it.
    pub wait: Duration,
    /// Restart packets this soon after the first are the same restart.
    pub restart: Duration,
}

/// Numbers run from `first` to `highest`, and wrap to `first`. A lower one announces a restart.
#[derive(Clone, Copy, Debug)]
pub struct Numbering {
    pub first: u64,
    pub highest: u64,
}

/// What a [`Window`] tells its caller. Packets and losses come in the order of their numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WindowOutput<'a> {
    Deliver(&'a [u8]),
    Lost {
        from: u64,
        count: u64,
    },
    /// A copy, or a packet that came after it was given up.
    Duplicate,
    Restart,
}

/// The reordering window of one sender. A packet waits here until those before it come or are given up.
#[derive(Clone, Debug)]
pub struct Window {
    numbering: Numbering,
    /// `None` until the first packet.
    next: Option<u64>,
    /// From `next` on, each with the time that it came. The last is never empty.
    held: VecDeque<Option<(Tick, Vec<u8>)>>,
    /// When the sender's present run of numbers began.
    began: Option<Tick>,
    /// It began with a restart packet, and not just with the first packet that we heard.
    announced: bool,
    /// The first number that we heard was low enough to have just followed a restart.
    began_low: bool,
    /// It was even one of the [`FIRST_FEW`].
    began_lowest: bool,
    /// What was due when it restarted.
    old_next: Option<u64>,
    /// The networks that have brought anything of this run.
    caught_up: [bool; NETWORKS],
}

impl Numbering {
    fn count(self) -> u128 {
        u128::from(self.highest - self.first) + 1
    }

    pub(super) fn after(self, number: u64, steps: u64) -> u64 {
        self.first + ((u128::from(number - self.first) + u128::from(steps)) % self.count()) as u64
    }

    pub(super) fn before(self, number: u64) -> u64 {
        if number == self.first { self.highest } else { number - 1 }
    }

    pub(super) fn steps(self, from: u64, to: u64) -> u64 {
        ((u128::from(to) + self.count() - u128::from(from)) % self.count()) as u64
    }

    /// How far `number` comes before `due`, if it does.
    pub(super) fn behind(self, number: u64, due: u64) -> Option<u64> {
        (u128::from(self.steps(due, number)) > self.count() / 2).then(|| self.steps(number, due))
    }

    pub(super) fn apart(self, one: u64, other: u64) -> u64 {
        self.steps(one, other).min(self.steps(other, one))
    }
}

impl Window {
    /// An empty window. It starts at the number of the first packet that it receives.
    pub fn new(numbering: Numbering) -> Window {
        Window {
            numbering,
            next: None,
            held: VecDeque::new(),
            began: None,
            announced: false,
            began_low: false,
            began_lowest: false,
            old_next: None,
            caught_up: [false; NETWORKS],
        }
    }

    /// The first number of the window.
    pub fn next(&self) -> Option<u64> {
        self.next
    }

    /// Starts the window at this number, unless it has started.
    pub(super) fn begin(&mut self, settings: &WindowSettings, number: u64, now: Tick) {
        if self.began.is_none() {
            self.began = Some(now);
            self.began_low = number - self.numbering.first < 2 * settings.size;
            self.began_lowest = number - self.numbering.first < FIRST_FEW;
        }
        self.next.get_or_insert(number);
    }

    /// Whether the slower network may still bring the start of the present run.
    pub(super) fn is_young(&self, settings: &WindowSettings, now: Tick) -> bool {
        self.began.is_some_and(|began| now <= began + settings.restart)
    }

    /// Whether this number waits for those before it.
    pub(super) fn holds(&self, number: u64) -> bool {
        self.waiting(number).is_some()
    }

    /// Whether it waits with bytes to deliver, and does not only fill its place.
    pub(super) fn holds_message(&self, number: u64) -> bool {
        self.waiting(number).is_some_and(|packet| !packet.is_empty())
    }

    fn waiting(&self, number: u64) -> Option<&[u8]> {
        let ahead = usize::try_from(self.numbering.steps(self.next?, number)).ok()?;
        self.held.get(ahead)?.as_ref().map(|(_, packet)| &packet[..])
    }

    pub(super) fn is_announced(&self) -> bool {
        self.announced
    }

    pub(super) fn is_caught_up(&self, network: usize) -> bool {
        self.caught_up[network]
    }

    /// The caller knows that this network has done with the numbers from before the restart.
    pub(super) fn catch_up(&mut self, network: usize) {
        self.caught_up[network] = true;
    }

    /// Whether a restart packet on this network would belong to the present run.
    pub(super) fn expects_restart(&self, settings: &WindowSettings, network: usize, now: Tick) -> bool {
        // The faster network may have lost its restart packets, and brought what follows them.
        self.is_young(settings, now) && (self.announced || self.began_low && !self.caught_up[network])
    }

    /// Whether a restart packet could be the present run's own, overtaken by the packets after it.
    pub(super) fn may_have_overtaken(&self, settings: &WindowSettings, now: Tick) -> bool {
        self.is_young(settings, now) && self.began_lowest && !self.announced
    }

    /// Forgets the numbers from before the restart, so that none is taken for a late one.
    pub(super) fn forget_old_run(&mut self) {
        self.old_next = None;
        self.caught_up = [true; NETWORKS];
    }

    /// Takes one packet. Tells whether it was new, and so a sign that the sender is alive.
    pub fn receive(
        &mut self,
        settings: &WindowSettings,
        (network, number, packet): (usize, u64, &[u8]),
        now: Tick,
        out: &mut impl FnMut(WindowOutput<'_>),
    ) -> bool {
        if number < self.numbering.first {
            let is_same = self.expects_restart(settings, network, now);
            if !is_same {
                self.flush(out);
                *self = Window {
                    next: Some(self.numbering.first),
                    began: Some(now),
                    announced: true,
                    old_next: self.next,
                    ..Window::new(self.numbering)
                };
                out(WindowOutput::Restart);
            }
            (self.announced, self.caught_up[network]) = (true, true);
            return !is_same;
        }
        if self.is_young(settings, now) && self.is_from_before_the_restart(settings, network, number) {
            out(WindowOutput::Duplicate);
            return false;
        }
        self.begin(settings, number, now);
        self.caught_up[network] = true;
        let mut ahead = self.next.map_or(0, |next| self.numbering.steps(next, number));
        if self.holds(number) || u128::from(ahead) > self.numbering.count() / 2 {
            out(WindowOutput::Duplicate);
            return false;
        }
        if ahead >= settings.size {
            self.advance(ahead - settings.size + 1, out);
            ahead = self.next.map_or(0, |next| self.numbering.steps(next, number));
        }
        if ahead == 0 {
            out(WindowOutput::Deliver(packet));
            self.held.pop_front();
            self.next = Some(self.numbering.after(number, 1));
            self.advance(0, out);
        } else {
            self.held.resize(self.held.len().max(ahead as usize + 1), None);
            self.held[ahead as usize] = Some((now, packet.to_vec()));
        }
        true
    }

    /// Gives up on whatever keeps a packet waiting for too long.
    pub fn poll(&mut self, settings: &WindowSettings, now: Tick, out: &mut impl FnMut(WindowOutput<'_>)) {
        let is_overdue =
            |slot: &Option<(Tick, _)>| slot.as_ref().is_some_and(|(came, _)| now >= *came + settings.wait);
        if let Some(last) = self.held.iter().rposition(is_overdue) {
            self.advance(last as u64, out);
        }
    }

    /// When [`Window::poll`] must next give up on a missing packet. [`Tick::NEVER`] if none waits.
    pub fn deadline(&self, settings: &WindowSettings) -> Tick {
        self.held.iter().flatten().map(|(came, _)| *came + settings.wait).min().unwrap_or(Tick::NEVER)
    }

    /// If this number waits, gives up on those before it.
    pub(super) fn hurry(&mut self, number: u64, out: &mut impl FnMut(WindowOutput<'_>)) {
        if let Some(next) = self.next.filter(|_| self.holds(number)) {
            self.advance(self.numbering.steps(next, number), out);
        }
    }

    /// Takes back a waiting packet whose number was really `right`. If it alone has moved the window past
    /// that, the window moves back.
    pub(super) fn withdraw(&mut self, number: u64, right: u64) -> Option<Vec<u8>> {
        let next = self.next?;
        let (_, packet) = self.held.get_mut(self.numbering.steps(next, number) as usize)?.take()?;
        self.held.truncate(self.held.iter().rposition(Option::is_some).map_or(0, |last| last + 1));
        if self.held.is_empty() && self.numbering.behind(right, next).is_some() {
            self.next = Some(right);
        }
        Some(packet)
    }

    /// Delivers all that waits.
    pub fn flush(&mut self, out: &mut impl FnMut(WindowOutput<'_>)) {
        self.advance(self.held.len() as u64, out);
    }

    /// The slower network still carries the old numbers, which must not start or move the window.
    fn is_from_before_the_restart(&self, settings: &WindowSettings, network: usize, number: u64) -> bool {
        let Some(old) = self.old_next else {
            let from_new = self.numbering.apart(number, self.next.unwrap_or(self.numbering.first));
            // A network that has brought the new run is doubted only for a number far from it.
            let is_behind = !self.caught_up[network] && self.caught_up[1 - network];
            return self.announced && from_new >= settings.size * if is_behind { 2 } else { 20 };
        };
        let [from_old, from_new] =
            [old, self.next.unwrap_or(self.numbering.first)].map(|due| self.numbering.apart(number, due));
        if self.caught_up[network] {
            from_old < from_new && from_new >= settings.size
        } else {
            from_old <= from_new.max(settings.size)
        }
    }

    /// Moves past `steps` numbers, and then past each packet that is next in turn.
    fn advance(&mut self, mut steps: u64, out: &mut impl FnMut(WindowOutput<'_>)) {
        while let Some(next) = self.next.filter(|_| steps > 0 || matches!(self.held.front(), Some(Some(_)))) {
            let gap = self.held.iter().position(Option::is_some).map_or(steps, |gap| steps.min(gap as u64));
            match self.held.front() {
                Some(Some((_, packet))) => out(WindowOutput::Deliver(packet)),
                _ => out(WindowOutput::Lost { from: next, count: gap }),
            }
            let passed = gap.max(1);
            self.held.drain(..passed.min(self.held.len() as u64) as usize);
            self.next = Some(self.numbering.after(next, passed));
            steps = steps.saturating_sub(passed);
        }
    }
}
