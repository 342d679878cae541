//! Answers the requests of Modbus masters, from the state that all connections of one RTU share.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;

use super::{ServePlan, ServeSettings};
use crate::base::counters::Counter;
use crate::base::role::Role;
use crate::base::time::{LogGate, Tick};
use crate::model::formula::Inputs;
use crate::model::layout::Problem;
use crate::model::mapping::SourcePoints;
use crate::model::variables::SentVariables;
use crate::points::{Commit, LinkState, Observer, RtuId};
use crate::protocol::framed::{Direction, MAX_EDGE_AGE};
use crate::protocol::modbus::blocks::{BlockRead, BlockResponder, EdgeCursor, EdgeLog};
use crate::protocol::modbus::mbap::{Exception, Function, Header, Reply, Request, Span};
use crate::protocol::modbus::registers::Area;
use crate::runtime::listener::modbus::Responder;
use crate::runtime::listener::{self, Place, Places, SignOfLife};
use crate::south::Context;

/// How many masters that have closed their connections are remembered.
const MAX_RECENT: usize = 16;

/// What has happened to the points. It is noted under their RTU's lock, so a reply never lags behind
/// a write that has been confirmed.
struct PointChanges {
    /// For each RTU, whether its points have changed.
    changed: Box<[AtomicBool]>,
    /// For each RTU, whether a master has read blocks that are made from it.
    is_polled: Box<[AtomicBool]>,
    /// Taken after any other lock.
    edges: Mutex<EdgeLog>,
}

impl Observer for PointChanges {
    fn committed(&self, commit: &Commit<'_>) {
        self.changed[commit.rtu.index()].store(true, Ordering::Relaxed);
        if self.is_polled[commit.rtu.index()].load(Ordering::Relaxed) {
            self.edges.lock().note(commit);
        }
    }
}

#[derive(Default)]
struct Cache {
    built_for: Option<Arc<ServePlan>>,
    /// A formula reads the time, so the registers are built again for each read.
    varies_with_time: bool,
    serving: BlockResponder,
    log: LogGate,
}

#[derive(Default)]
struct Masters {
    /// Those that have made a request. The link is up while there is one.
    speaking: Vec<SocketAddr>,
    /// The oldest first.
    recent: VecDeque<RecentMaster>,
}

/// A master between two connections. Some make a new one for each poll.
struct RecentMaster {
    address: IpAddr,
    position: EdgeCursor,
    until: Tick,
}

/// What all connections of one RTU share: the register values, the DI edges and the list of masters.
pub struct ServerState {
    pub context: Context<ServePlan>,
    changes: Arc<PointChanges>,
    places: Arc<Places>,
    masters: Mutex<Masters>,
    cache: Mutex<Cache>,
}

impl ServerState {
    /// Starts to observe changes of points, until it is dropped. It opens no port.
    pub fn start(context: Context<ServePlan>) -> Arc<ServerState> {
        let flags = || RtuId::all().map(|_| AtomicBool::default()).collect();
        let changes =
            Arc::new(PointChanges { changed: flags(), is_polled: flags(), edges: Mutex::default() });
        context.live.points.observe(changes.clone());
        let places = Places::new(SignOfLife::Polls);
        Arc::new(ServerState { context, changes, places, masters: Mutex::default(), cache: Mutex::default() })
    }

    /// Adds 1 to this counter of the RTU.
    pub fn count(&self, counter: Counter) {
        self.context.state().counters.add(counter, 1);
    }

    /// Edges from before a change of role must not be served after it.
    pub fn forget_edges(&self) {
        self.changes.is_polled.iter().for_each(|flag| flag.store(false, Ordering::Relaxed));
        self.changes.edges.lock().clear();
    }

    /// How far the master at this address had read, if it has only just closed a connection.
    fn resume(&self, address: IpAddr) -> Option<EdgeCursor> {
        let now = self.context.live.clock.tick();
        let recent = &mut self.masters.lock().recent;
        let index = recent.iter().rposition(|master| master.address == address && now <= master.until)?;
        recent.remove(index).map(|master| master.position)
    }

    fn setting<T>(&self, pick: impl FnOnce(&ServeSettings) -> T) -> Option<T> {
        self.context.hold().map(|held| pick(&held.plan.settings))
    }

    fn refusal_reason(&self, master: SocketAddr) -> Option<&'static str> {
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

    fn read(
        &self,
        area: Area,
        span: Span,
        position: &mut EdgeCursor,
        reply: &mut Reply<'_>,
    ) -> Result<(), Exception> {
        let live = &self.context.live;
        let held = self.context.hold().ok_or(Exception::DeviceFailure)?;
        let map = &held.plan.map;
        let cache = &mut *self.cache.lock();
        let points = SourcePoints::hold(&live.points, &map.interface.sources);
        let mut is_old = cache.varies_with_time;
        for rtu in &map.interface.sources {
            is_old |= self.changes.changed[rtu.index()].swap(false, Ordering::Relaxed);
            self.changes.is_polled[rtu.index()].store(true, Ordering::Relaxed);
        }
        if !cache.built_for.as_ref().is_some_and(|plan| Arc::ptr_eq(plan, &held.plan)) {
            let mut values = map.blocks().flat_map(|(message, _)| message.layout.values());
            cache.varies_with_time = values.any(|(_, formula)| formula.varies_by_itself());
            cache.built_for = Some(held.plan.clone());
            cache.serving = BlockResponder::default();
            is_old = true;
        }
        let now = live.clock.now();
        let counters = &self.context.state().counters;
        let times_sent = counters.get(Counter::FramesOut);
        let variables = SentVariables { times_sent, now: now.tick, ..SentVariables::default() }.values();
        let inputs = Inputs { variables: &variables, points: &points, unix_ms: now.unix_ms };
        let mut line = None;
        if is_old {
            cache.serving.build(map, inputs, |message, fault| {
                // The table itself withholds this block. Each exception that follows is counted.
                if fault.problem == Problem::Withheld {
                    return;
                }
                self.count(Counter::SendFailures);
                if cache.log.allows(now.tick) {
                    line = Some(format!(
                        "block {} cannot be served: {fault} ({})",
                        message.name, fault.item.place
                    ));
                }
            });
        }
        let mut edges = self.changes.edges.lock();
        let asked = BlockRead { area, span, position, now: now.tick };
        let outcome = cache.serving.read(map, inputs, &mut edges, asked, reply);
        counters.add(Counter::EdgesDropped, edges.take_dropped());
        drop((edges, points));
        line.inspect(|line| tracing::warn!(rtu = %self.context.rtu, "{line}"));
        outcome
    }
}

impl Drop for ServerState {
    fn drop(&mut self) {
        self.context.live.points.stop_observing(&(self.changes.clone() as Arc<dyn Observer>));
    }
}

/// One connection, which counts towards the limit while this lives.
pub struct MasterConnection {
    server: Arc<ServerState>,
    address: SocketAddr,
    pub place: Arc<Place>,
    /// `None` until its first read.
    position: Option<EdgeCursor>,
}

impl MasterConnection {
    /// Counts a new connection towards `max_clients`, or gives the reason for refusing it.
    pub fn admit(server: &Arc<ServerState>, address: SocketAddr) -> Result<MasterConnection, &'static str> {
        server.refusal_reason(address).map_or(Ok(()), Err)?;
        let limit = server.setting(|settings| settings.max_clients).unwrap_or(0);
        let place = Arc::new(server.places.take(limit).ok_or("max_clients is reached")?);
        server.count(Counter::Connects);
        Ok(MasterConnection { server: server.clone(), address, place, position: None })
    }

    fn tap(&self, direction: Direction, bytes: &[u8]) {
        let context = &self.server.context;
        let monitor = &context.state().monitor;
        if monitor.is_watched() && !bytes.is_empty() {
            monitor.note_with_peer(direction, bytes, self.address, context.live.clock.now());
        }
    }
}

impl Drop for MasterConnection {
    fn drop(&mut self) {
        let mut masters = self.server.masters.lock();
        masters.speaking.retain(|other| *other != self.address);
        if let Some(position) = self.position.take() {
            if masters.recent.len() == MAX_RECENT {
                masters.recent.pop_front();
            }
            let until = self.server.context.live.clock.tick() + MAX_EDGE_AGE;
            masters.recent.push_back(RecentMaster { address: self.address.ip(), position, until });
        }
        self.server.show(&masters);
    }
}

impl Responder for MasterConnection {
    fn heard(&self, bytes: &[u8]) {
        self.tap(Direction::In, bytes);
    }

    fn replying(&self, bytes: &[u8]) {
        self.tap(Direction::Out, bytes);
    }

    fn max_read(&self) -> u16 {
        self.server.setting(|settings| settings.max_read).unwrap_or(0)
    }

    fn idle_timeout(&self) -> Option<Duration> {
        self.server.setting(|settings| settings.timeout)
    }

    fn dismissal(&self) -> Option<&'static str> {
        self.server.refusal_reason(self.address)
    }

    fn screen(&self, header: Header) -> Result<(), Exception> {
        self.place.spoke();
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
        let (area, span) = match request {
            Request::ReadInputRegisters(span) => (Area::InputRegisters, span),
            Request::ReadHoldingRegisters(span) => (Area::HoldingRegisters, span),
            _ => return Err(Exception::IllegalFunction),
        };
        let position =
            self.position.get_or_insert_with(|| self.server.resume(self.address.ip()).unwrap_or_default());
        self.server.read(area, span, position, reply)
    }

    fn refused(&mut self, Header { function, .. }: Header, exception: Exception) {
        let ServerState { context, cache, .. } = &*self.server;
        self.server.count(Counter::Exceptions);
        if cache.lock().log.allows(context.live.clock.tick()) {
            let address = self.address;
            let code = exception as u8;
            tracing::warn!(rtu = %context.rtu, "exception {code:02X} to {address}, function {function:02}");
        }
    }
}
