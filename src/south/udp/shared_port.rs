//! A UDP socket that several RTUs listen on. Whichever driver reads a datagram hands it to the RTU
//! whose addresses it comes from.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use parking_lot::Mutex;
use tokio::io::ReadBuf;

use super::plan::{AddressMatch, UdpPlan};
use crate::points::RtuId;
use crate::runtime::live::Datagrams;

/// For each RTU. Past either bound a new datagram is dropped, as a socket's own buffer would drop it.
const MAX_WAITING: usize = 1024;
const MAX_WAITING_BYTES: usize = 1 << 20;
/// How many datagrams a driver hands on before it lets other tasks run.
const MAX_HANDED_ON: usize = 64;

/// One bound UDP socket, with a queue of datagrams for each RTU that listens on it.
pub struct SharedPort {
    pub socket: Arc<dyn Datagrams>,
    members: Mutex<BTreeMap<RtuId, MemberQueue>>,
    readers: Arc<Readers>,
}

struct MemberQueue {
    plan: Arc<UdpPlan>,
    network: usize,
    waiting: VecDeque<(SocketAddr, Vec<u8>)>,
    bytes: usize,
}

/// A socket wakes only one task, and that driver may have stopped or be pausing. This wakes them all.
#[derive(Default)]
struct Readers(Mutex<BTreeMap<RtuId, Waker>>);

impl Wake for Readers {
    fn wake(self: Arc<Readers>) {
        self.0.lock().values().for_each(Waker::wake_by_ref);
    }
}

impl SharedPort {
    /// Starts with no RTU on it. Each joins with [`PortMembership::new`].
    pub fn new(socket: Arc<dyn Datagrams>) -> SharedPort {
        SharedPort { socket, members: Mutex::default(), readers: Arc::default() }
    }
}

/// One RTU's use of a shared port. Dropping it takes the RTU off the port.
pub struct PortMembership {
    port: Arc<SharedPort>,
    rtu: RtuId,
    pub network: usize,
}

impl PortMembership {
    /// Joins the port. From now on, datagrams from the addresses in `plan` go to this RTU.
    pub fn new(port: Arc<SharedPort>, rtu: RtuId, network: usize, plan: Arc<UdpPlan>) -> PortMembership {
        port.members.lock().insert(rtu, MemberQueue { plan, network, waiting: VecDeque::new(), bytes: 0 });
        PortMembership { port, rtu, network }
    }

    /// For sending and for joining multicast groups. Receive only with [`PortMembership::poll_receive`].
    pub fn socket(&self) -> &dyn Datagrams {
        &*self.port.socket
    }

    /// Takes the addresses of the plan in force.
    pub fn follow(&self, plan: &Arc<UdpPlan>) {
        if let Some(member) = self.port.members.lock().get_mut(&self.rtu) {
            member.plan.clone_from(plan);
        }
    }

    /// Gives the next datagram that no other RTU claims, and whether it is this one's.
    pub fn poll_receive(
        &self,
        task: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<(SocketAddr, bool)>> {
        let SharedPort { socket, members, readers } = &*self.port;
        readers.0.lock().entry(self.rtu).or_insert_with(|| task.waker().clone()).clone_from(task.waker());
        let wake_all = Waker::from(readers.clone());
        let mut members = members.lock();
        if let Some(own) = members.get_mut(&self.rtu)
            && let Some((from, datagram)) = own.waiting.pop_front()
        {
            own.bytes -= datagram.len();
            buffer.put_slice(&datagram);
            return Poll::Ready(Ok((from, true)));
        }
        for _ in 0..MAX_HANDED_ON {
            let from = std::task::ready!(socket.poll_receive(&mut Context::from_waker(&wake_all), buffer))?;
            let owner = owner(&members, from);
            let Some(other) = owner.filter(|owner| *owner != self.rtu).and_then(|rtu| members.get_mut(&rtu))
            else {
                return Poll::Ready(Ok((from, owner.is_some())));
            };
            let datagram = buffer.filled();
            if other.waiting.len() < MAX_WAITING && other.bytes + datagram.len() <= MAX_WAITING_BYTES {
                other.bytes += datagram.len();
                other.waiting.push_back((from, datagram.to_vec()));
            }
            buffer.clear();
            if let Some(reader) = readers.0.lock().iter().find(|(rtu, _)| Some(**rtu) == owner) {
                reader.1.wake_by_ref();
            }
        }
        task.waker().wake_by_ref();
        Poll::Pending
    }
}

impl Drop for PortMembership {
    fn drop(&mut self) {
        self.port.members.lock().remove(&self.rtu);
        self.port.readers.0.lock().remove(&self.rtu);
    }
}

/// The one RTU with the strongest claim to an address.
fn owner(members: &BTreeMap<RtuId, MemberQueue>, from: SocketAddr) -> Option<RtuId> {
    let claims = || {
        let claim = |member: &MemberQueue| member.plan.settings.claim(member.network, from.ip());
        members.iter().map(move |(rtu, member)| (claim(member), *rtu))
    };
    let (best, rtu) = claims().max().filter(|(claim, _)| *claim != AddressMatch::None)?;
    (claims().filter(|(claim, _)| *claim == best).count() == 1).then_some(rtu)
}
