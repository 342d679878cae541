//! Which of a line's addresses is in use, and when the line moves on to the next.

use parking_lot::Mutex;

/// When an RTU that gets no answer pauses. Until then it goes from one address to the next at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// At the end of the list, wherever the failures began.
    AfterLastAddress,
    /// Each time that every address has failed once more since the last answer.
    AfterEveryAddress,
    /// For a line that listens, where the peer decides when to try again.
    Never,
}

/// Tells the members of a line apart. An RTU's number would not, while one driver replaces another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct MemberId(u64);

/// The addresses of a peer's hosts. A line that listens has none.
pub(super) struct AddressList {
    list: Vec<String>,
    pause: Pause,
    rotation: Mutex<Rotation>,
}

#[derive(Default)]
struct Rotation {
    current: usize,
    moves: u64,
    /// For each address, whether an attempt to connect has failed since the last one succeeded.
    unreachable: Vec<bool>,
    members: Vec<MemberId>,
    /// The members that have given up on the current address, and have had no answer from it since.
    given_up: Vec<MemberId>,
    joins: u64,
}

impl AddressList {
    /// Starts at the first address of `list`, with no members.
    pub fn new(list: Vec<String>, pause: Pause) -> AddressList {
        let rotation = Rotation { unreachable: vec![false; list.len().max(1)], ..Rotation::default() };
        AddressList { list, pause, rotation: Mutex::new(rotation) }
    }

    /// How many there are, but at least 1.
    pub fn count(&self) -> usize {
        self.list.len().max(1)
    }

    /// The one in use, which is empty text if there is none.
    pub fn current(&self) -> &str {
        self.list.get(self.rotation.lock().current).map_or("", String::as_str)
    }

    /// How many times the line has changed its address.
    pub fn moves(&self) -> u64 {
        self.rotation.lock().moves
    }

    /// From now on the line waits for this member too, before it leaves an address.
    pub fn join(&self) -> MemberId {
        let mut rotation = self.rotation.lock();
        rotation.joins += 1;
        let member = MemberId(rotation.joins);
        rotation.members.push(member);
        member
    }

    /// The line no longer waits for this member.
    pub fn leave(&self, member: MemberId) {
        let mut rotation = self.rotation.lock();
        rotation.members.retain(|other| *other != member);
        rotation.given_up.retain(|other| *other != member);
    }

    /// Notes how an attempt to connect to the current address went.
    pub fn tried_to_connect(&self, has_connected: bool) {
        let Rotation { unreachable, current, .. } = &mut *self.rotation.lock();
        if has_connected { unreachable.fill(false) } else { unreachable[*current] = true }
    }

    /// Whether the last attempt to connect to the current address failed.
    pub fn is_unreachable(&self) -> bool {
        let rotation = self.rotation.lock();
        rotation.unreachable[rotation.current]
    }

    /// Whether each address has failed since the last connection was made.
    pub fn are_all_unreachable(&self) -> bool {
        !self.rotation.lock().unreachable.contains(&false)
    }

    /// Keeps the line at the current address, until this member gives up on it.
    pub fn answered(&self, member: MemberId) {
        self.rotation.lock().given_up.retain(|other| *other != member);
    }

    /// Moves on to the next address if every member has now given up on this one, and gives whether it did.
    pub fn give_up(&self, member: MemberId) -> bool {
        let mut rotation = self.rotation.lock();
        if !rotation.given_up.contains(&member) {
            rotation.given_up.push(member);
        }
        let moves_on = self.count() > 1 && rotation.given_up.len() == rotation.members.len();
        if moves_on {
            rotation.current = (rotation.current + 1) % self.count();
            rotation.moves += 1;
            rotation.given_up.clear();
        }
        moves_on
    }

    /// Whether a member that has just given up, after this many failures in a row, must pause.
    pub fn is_pause_due(&self, failures: usize, has_moved: bool) -> bool {
        match self.pause {
            Pause::AfterLastAddress => !has_moved || self.rotation.lock().current == 0,
            Pause::AfterEveryAddress => failures.is_multiple_of(self.count()),
            Pause::Never => false,
        }
    }
}
