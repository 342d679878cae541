//! The master's side of a bus: cuts what comes by its length, and says whose reply each frame is.

use super::frames::{cut_ascii, open_ascii, open_rtu};
use super::owed::{Debt, Owed};
use super::{Asked, Framing};

/// After an earlier master, a unit is watched for signs of a backlog until it has given this many sure replies.
const PROBATION: u8 = 4;
/// The bytes of the shortest frame. Less noise than this is no reply.
const SHORTEST_FRAME: usize = 5;

/// What a stretch of the input turned out to be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Heard {
    /// Our own request.
    Echo,
    /// Bytes that answer no request, as when their checksum is wrong.
    Noise,
    /// The reply to an earlier request.
    Late,
    /// The PDU of a reply that fits the latest request. Unless it `is_sure`, it fits an earlier one too.
    Reply { pdu: Vec<u8>, is_sure: bool },
}

/// What to do before a request is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Before {
    Nothing,
    /// Make this read first, and ignore its data.
    Probe(Asked),
}

/// The request that is in flight.
#[derive(Debug)]
struct InFlight {
    debt: Debt,
    is_repeated_by_reply: bool,
    has_echoed: bool,
    is_watched: bool,
    noise: usize,
    /// How many frames have come, apart from its echo.
    frames: usize,
}

/// How far the master has got in bringing one unit in step.
#[derive(Clone, Copy, Debug, Default)]
struct Recovery {
    /// Whatever it may owe to an earlier master has been counted.
    is_counted: bool,
    /// The sure replies that it must still give.
    probation: u8,
    /// It has sent what we never asked for, so it may owe an earlier master anything.
    has_backlog: bool,
    unanswered_probes: u8,
    /// Replies that were not sure, since the last one of any other kind.
    unsure_replies: u8,
}

/// All that the master of one bus knows. It lasts across connections, as a serial server may send what it owes
/// on the next one.
#[derive(Debug)]
pub struct BusMaster {
    framing: Framing,
    stated_echo: Option<bool>,
    seen_echo: Option<bool>,
    owed: Owed,
    /// By unit.
    recoveries: [Recovery; 256],
    input: Vec<u8>,
    /// How much of `input` has been given out.
    used: usize,
    sent: Vec<u8>,
    in_flight: Option<InFlight>,
}

impl BusMaster {
    /// `framing` is RTU or ASCII. `echo` says whether our requests come back, if that is known.
    pub fn new(framing: Framing, echo: Option<bool>) -> BusMaster {
        BusMaster {
            framing,
            stated_echo: echo,
            seen_echo: None,
            owed: Owed::default(),
            recoveries: [Recovery::default(); 256],
            input: Vec::new(),
            used: 0,
            sent: Vec::new(),
            in_flight: None,
        }
    }

    /// Another adapter may be at the end of a new connection.
    pub fn begin_connection(&mut self) {
        self.seen_echo = None;
        self.in_flight = None;
        self.input.clear();
        self.used = 0;
    }

    /// Another master has had the bus, so any unit may owe it a reply.
    pub fn follow_other_master(&mut self) {
        self.recoveries.iter_mut().for_each(|recovery| recovery.is_counted = false);
    }

    /// Whether the reply to this request could be told from a late one, and from an echo.
    pub fn is_in_step(&self, unit: u8, asked: Asked) -> bool {
        !self.owed.could_be_taken_for(unit, asked) && !self.must_learn_echo(asked) && !self.has_backlog(unit)
    }

    /// Whether only a probe that gets one reply, and then silence, can show that the unit is in step.
    pub fn has_backlog(&self, unit: u8) -> bool {
        self.recoveries[usize::from(unit)].has_backlog
    }

    /// A unit that ignores every probe is sent the request itself, whose reply is then not sure.
    pub fn before(&mut self, unit: u8, asked: Asked, max_read: u16) -> Before {
        // At worst, the reply that it owes is just like this read's. That of a write would have to repeat it.
        if asked.is_read() && !std::mem::replace(&mut self.recoveries[usize::from(unit)].is_counted, true) {
            self.recoveries[usize::from(unit)].probation = PROBATION;
            let size = asked.reply_size();
            self.owed.add(Debt { unit, function: asked.function, size, is_probe: false });
        }
        if self.is_in_step(unit, asked) {
            return Before::Nothing;
        }
        let must_learn_echo = self.must_learn_echo(asked);
        let attempts = &mut self.recoveries[usize::from(unit)].unanswered_probes;
        let probe = asked.probes(max_read).nth(if must_learn_echo { 0 } else { usize::from(*attempts) });
        *attempts = if probe.is_some() { attempts.saturating_add(1) } else { 0 };
        probe.map_or(Before::Nothing, Before::Probe)
    }

    /// Gives the frame of a request. What is left of the input is dropped.
    pub fn send(&mut self, unit: u8, pdu: &[u8], is_lenient: bool, is_probe: bool) -> &[u8] {
        self.in_flight = Asked::of(pdu).map(|asked| {
            let debt = Debt { unit, function: asked.function, size: asked.reply_size(), is_probe };
            self.owed.add(debt);
            self.owed.set_lenient(unit, is_lenient);
            let is_watched = self.recoveries[usize::from(unit)].probation > 0;
            let is_repeated_by_reply = asked.is_repeated_by_reply();
            InFlight { debt, is_repeated_by_reply, has_echoed: false, is_watched, noise: 0, frames: 0 }
        });
        self.input.clear();
        self.used = 0;
        self.sent.clear();
        self.framing.seal(&[&[unit], pdu].concat(), &mut self.sent);
        &self.sent
    }

    /// Ends the wait for the latest request. Its reply, if it still comes, is late.
    pub fn stop_waiting(&mut self) {
        if self.in_flight.take().is_some_and(|request| !request.has_echoed && request.noise == 0) {
            self.seen_echo.get_or_insert(false);
        }
    }

    /// The latest request has had a reply that was not sure, and then silence. Gives whether its unit is now in
    /// step. It is if that request was a probe, and nothing else came. It is too if the same has happened before
    /// with no reply to the probes in between: the unit then ignores them, and nothing more can be waited for.
    pub fn stayed_quiet(&mut self) -> bool {
        let Some(request) = self.in_flight.as_ref().filter(|request| request.frames == 1) else {
            return false;
        };
        let recovery = &mut self.recoveries[usize::from(request.debt.unit)];
        let is_in_step =
            request.noise < SHORTEST_FRAME && (request.debt.is_probe || recovery.unsure_replies >= 2);
        if is_in_step {
            *recovery = Recovery { is_counted: recovery.is_counted, ..Recovery::default() };
            self.owed.forget(request.debt.unit);
        }
        is_in_step
    }

    /// Where to append the bytes that come, in any pieces.
    pub fn input(&mut self) -> &mut Vec<u8> {
        self.input.drain(..std::mem::take(&mut self.used));
        &mut self.input
    }

    /// The bytes that may be the start of a frame.
    pub fn pending(&self) -> &[u8] {
        &self.input[self.used..]
    }

    /// The next stretch of the input, with what it is. `None` until more has come.
    #[expect(clippy::should_implement_trait, reason = "what it gives borrows the input")]
    pub fn next(&mut self) -> Option<(Heard, &[u8])> {
        let start = self.used;
        let (size, heard) = match self.cut(start)? {
            Cut::Echo => {
                self.seen_echo = Some(true);
                self.in_flight.iter_mut().for_each(|request| request.has_echoed = true);
                (self.sent.len(), Heard::Echo)
            }
            Cut::Frame(size, body) => (size, self.judge(body)),
            Cut::Noise(mut size) => {
                while let Some(Cut::Noise(more)) = self.cut(start + size) {
                    size += more;
                }
                (size, Heard::Noise)
            }
        };
        if let Some(request) = &mut self.in_flight {
            request.noise += if heard == Heard::Noise { size } else { 0 };
            request.frames += usize::from(matches!(heard, Heard::Late | Heard::Reply { .. }));
            let is_unasked = request.noise >= SHORTEST_FRAME || heard == Heard::Late;
            self.recoveries[usize::from(request.debt.unit)].has_backlog |= request.is_watched && is_unasked;
        }
        self.used += size;
        Some((heard, &self.input[start..self.used]))
    }

    fn echoes(&self) -> Option<bool> {
        self.stated_echo.or(self.seen_echo)
    }

    fn must_learn_echo(&self, asked: Asked) -> bool {
        asked.is_repeated_by_reply() && self.echoes().is_none()
    }

    fn cut(&self, start: usize) -> Option<Cut> {
        let input = &self.input[start..];
        let &id = input.first()?;
        if let Some(request) = self.in_flight.as_ref().filter(|request| !request.has_echoed) {
            let is_expected = self.echoes() != Some(false);
            let is_possible = is_expected || self.stated_echo.is_none() && !request.is_repeated_by_reply;
            if is_possible && input.starts_with(&self.sent) {
                return Some(Cut::Echo);
            } else if is_expected && self.sent.starts_with(input) {
                return None;
            }
        }
        if self.framing == Framing::Ascii {
            let size = cut_ascii(input)?;
            return Some(open_ascii(&input[..size]).map_or(Cut::Noise(size), |body| Cut::Frame(size, body)));
        }
        let mut is_unfinished = false;
        for size in self.owed.sizes(id, &input[1..]).map(|pdu| self.framing.frame_size(pdu)) {
            match input.get(..size).map(open_rtu) {
                Some(Some(body)) => return Some(Cut::Frame(size, body.to_vec())),
                Some(None) => {}
                None => is_unfinished = true,
            }
        }
        (!is_unfinished).then_some(Cut::Noise(1))
    }

    /// `body` is the unit id and the PDU of a frame with a good checksum.
    fn judge(&mut self, mut body: Vec<u8>) -> Heard {
        let id = body.remove(0);
        let Some(unit) = self.owed.settle(id, &body) else { return Heard::Noise };
        let recovery = &mut self.recoveries[usize::from(unit)];
        let unsure_replies = std::mem::take(&mut recovery.unsure_replies);
        recovery.unanswered_probes = 0;
        let is_its_reply =
            |request: &&InFlight| request.debt.unit == unit && self.owed.fits(&request.debt, &body);
        let Some(request) = self.in_flight.as_ref().filter(is_its_reply) else { return Heard::Late };
        let is_sure = self.owed.of(unit).next().is_none() && !self.has_backlog(unit);
        let probation = &mut self.recoveries[usize::from(unit)].probation;
        *probation = probation.saturating_sub(is_sure.into());
        if !is_sure && !request.debt.is_probe {
            let recovery = &mut self.recoveries[usize::from(unit)];
            recovery.unsure_replies = unsure_replies.saturating_add(1);
            recovery.has_backlog |= request.is_watched;
        }
        if is_sure && !request.has_echoed && request.noise == 0 {
            self.seen_echo = Some(false);
        }
        Heard::Reply { pdu: body, is_sure }
    }
}

enum Cut {
    Echo,
    /// Its size, and its unit id and PDU.
    Frame(usize, Vec<u8>),
    Noise(usize),
}
