//! What the masters of one RTU share, and what each is answered.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use crate::blocks::Image;
use crate::counters::Counter;
use crate::driver::Context;
use crate::formula::Inputs;
use crate::link::Direction;
use crate::listener;
use crate::listener::modbus::Responder;
use crate::mapping::Sources;
use crate::mbap::{Exception, Function, Header, Reply, Request, Span};
use crate::plan::{ServePlan, ServeSettings};
use crate::points::{Commit, LinkState, Observer, RtuId};
use crate::registers::Area;
use crate::role::Role;
use crate::time::LogGate;

/// For each RTU, whether its points have changed. It is set under that RTU's lock, so a reply
/// never lags behind a write that has been confirmed.
struct Changed(Box<[AtomicBool]>);

impl Observer for Changed {
    fn committed(&self, commit: &Commit<'_>) {
        self.0[commit.rtu.index()].store(true, Ordering::Relaxed);
    }
}

#[derive(Default)]
struct Cache {
    built_for: Option<Arc<ServePlan>>,
    /// A formula reads the time, so no image lasts.
    is_fleeting: bool,
    image: Image,
    log: LogGate,
}

#[derive(Default)]
struct Masters {
    connected: usize,
    /// Those that have made a request. The link is up while there is one.
    speaking: Vec<SocketAddr>,
}

pub struct Server {
    pub context: Context<ServePlan>,
    changed: Arc<Changed>,
    masters: Mutex<Masters>,
    cache: Mutex<Cache>,
}

impl Server {
    pub fn start(context: Context<ServePlan>) -> Arc<Server> {
        let changed = Arc::new(Changed(RtuId::all().map(|_| AtomicBool::default()).collect()));
        context.live.points.observe(changed.clone());
        Arc::new(Server { context, changed, masters: Mutex::default(), cache: Mutex::default() })
    }

    pub fn count(&self, counter: Counter) {
        self.context.state().counters.add(counter, 1);
    }

    fn setting<T>(&self, pick: impl FnOnce(&ServeSettings) -> T) -> Option<T> {
        self.context.hold().map(|held| pick(&held.plan.settings))
    }

    fn objection(&self, master: SocketAddr) -> Option<&'static str> {
        match self.setting(|settings| listener::is_allowed(&settings.allow, master.ip())) {
            None => Some("its driver has been replaced"),
            Some(false) => Some("its address is not on the allow list"),
            Some(true) => (self.context.live.role() == Role::Standby).then_some("this host is the standby"),
        }
    }

    fn show(&self, masters: &Masters) {
        let peer = masters.speaking.last();
        self.context.state().set_detail("peer", peer.map(SocketAddr::to_string));
        self.context.set_link(if peer.is_some() { LinkState::Up } else { LinkState::Down });
    }

    fn read(&self, area: Area, span: Span, reply: &mut Reply<'_>) -> Result<(), Exception> {
        let (live, held) = (&self.context.live, self.context.hold().ok_or(Exception::DeviceFailure)?);
        let (map, cache) = (&held.plan.map, &mut *self.cache.lock());
        let points = Sources::hold(&live.points, &map.interface.sources);
        let mut is_old = cache.is_fleeting;
        for rtu in &map.interface.sources {
            is_old |= self.changed.0[rtu.index()].swap(false, Ordering::Relaxed);
        }
        if !cache.built_for.as_ref().is_some_and(|plan| Arc::ptr_eq(plan, &held.plan)) {
            let mut values = map.blocks().flat_map(|(message, _)| message.layout.values());
            cache.is_fleeting = values.any(|(_, formula)| formula.varies_by_itself());
            (cache.built_for, is_old) = (Some(held.plan.clone()), true);
        }
        let mut line = None;
        if is_old {
            let (now, replies) = (live.clock.now(), self.context.state().counters.get(Counter::FramesOut));
            let variables = [0.0, 0.0, replies as f64, now.tick.0 as f64 / 1000.0];
            let inputs = Inputs { variables: &variables, points: &points, unix_ms: now.unix_ms };
            cache.image.build(map, inputs, |message, fault| {
                self.count(Counter::SendFailures);
                if cache.log.allows(now.tick) {
                    line = Some(format!(
                        "block {} cannot be served: {fault} ({})",
                        message.name, fault.item.place
                    ));
                }
            });
        }
        drop(points);
        line.inspect(|line| tracing::warn!(rtu = %self.context.rtu, "{line}"));
        cache.image.read(map, area, span, reply)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.context.live.points.stop_observing(&(self.changed.clone() as Arc<dyn Observer>));
    }
}

/// One connection, which counts towards the limit while this lives.
pub struct Master {
    server: Arc<Server>,
    address: SocketAddr,
}

impl Master {
    pub fn admit(server: &Arc<Server>, address: SocketAddr) -> Result<Master, &'static str> {
        server.objection(address).map_or(Ok(()), Err)?;
        let limit = server.setting(|settings| settings.max_clients).unwrap_or(0);
        let mut masters = server.masters.lock();
        if masters.connected >= limit {
            return Err("max_clients is reached");
        }
        masters.connected += 1;
        server.count(Counter::Connects);
        Ok(Master { server: server.clone(), address })
    }
}

impl Drop for Master {
    fn drop(&mut self) {
        let mut masters = self.server.masters.lock();
        masters.connected -= 1;
        masters.speaking.retain(|other| *other != self.address);
        self.server.show(&masters);
    }
}

impl Responder for Master {
    fn heard(&self, bytes: &[u8]) {
        self.server.context.live.tap(self.server.context.rtu, Direction::In, bytes);
    }

    fn replying(&self, bytes: &[u8]) {
        self.server.context.live.tap(self.server.context.rtu, Direction::Out, bytes);
    }

    fn max_read(&self) -> u16 {
        self.server.setting(|settings| settings.max_read).unwrap_or(0)
    }

    fn idle_timeout(&self) -> Option<Duration> {
        self.server.setting(|settings| settings.timeout)
    }

    fn dismissal(&self) -> Option<&'static str> {
        self.server.objection(self.address)
    }

    fn screen(&self, header: Header) -> Result<(), Exception> {
        self.server.count(Counter::FramesIn);
        self.server.count(Counter::FramesOut);
        let mut masters = self.server.masters.lock();
        if !masters.speaking.contains(&self.address) {
            masters.speaking.push(self.address);
            self.server.show(&masters);
        }
        let plan = self.server.context.hold().ok_or(Exception::DeviceFailure)?.plan;
        match Function::from_code(header.function) {
            _ if plan.settings.unit.is_some_and(|unit| unit != header.unit) => Err(Exception::NoSuchUnit),
            Some(Function::ReadInputRegisters) if plan.map.uses(Area::InputRegisters) => Ok(()),
            Some(Function::ReadHoldingRegisters) if plan.map.uses(Area::HoldingRegisters) => Ok(()),
            _ => Err(Exception::IllegalFunction),
        }
    }

    async fn respond(
        &mut self,
        _: Header,
        request: Request<'_>,
        _: Duration,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        match request {
            Request::ReadInputRegisters(span) => self.server.read(Area::InputRegisters, span, reply),
            Request::ReadHoldingRegisters(span) => self.server.read(Area::HoldingRegisters, span, reply),
            _ => Err(Exception::IllegalFunction),
        }
    }

    fn refused(&mut self, Header { function, .. }: Header, exception: Exception) {
        let Server { context, cache, .. } = &*self.server;
        self.server.count(Counter::Exceptions);
        if cache.lock().log.allows(context.live.clock.tick()) {
            let (address, code) = (self.address, exception as u8);
            tracing::warn!(rtu = %context.rtu, "exception {code:02X} to {address}, function {function:02}");
        }
    }
}
