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
    /// For each address, why it could not be reached, until it can.
    failures: Vec<Option<String>>,
    is_failure_news: bool,
    members: Vec<Standing>,
    joins: u64,
}

/// What one member says of the current address.
struct Standing {
    id: MemberId,
    can_judge: bool,
    /// `None` until it has been answered there, or has given up.
    is_answered: Option<bool>,
}

impl Rotation {
    fn member(&mut self, id: MemberId) -> Option<&mut Standing> {
        self.members.iter_mut().find(|member| member.id == id)
    }

    /// The members whose word counts.
    fn judges(&self) -> impl Iterator<Item = &Standing> {
        let has_any = self.members.iter().any(|member| member.can_judge);
        self.members.iter().filter(move |member| member.can_judge || !has_any)
    }
}

impl AddressList {
    /// Starts at the first address of `list`, with no members.
    pub fn new(list: Vec<String>, pause: Pause) -> AddressList {
        let count = list.len().max(1);
        let rotation =
            Rotation { unreachable: vec![false; count], failures: vec![None; count], ..Rotation::default() };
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
        rotation.members.push(Standing { id: member, can_judge: true, is_answered: None });
        member
    }

    /// The line no longer waits for this member.
    pub fn leave(&self, member: MemberId) {
        self.rotation.lock().members.retain(|other| other.id != member);
    }

    /// How many RTUs are on the line.
    pub fn members(&self) -> usize {
        self.rotation.lock().members.len()
    }

    /// Whether the line waits for this member's word, where others can give theirs.
    pub fn set_can_judge(&self, member: MemberId, can_judge: bool) {
        if let Some(member) = self.rotation.lock().member(member) {
            member.can_judge = can_judge;
        }
    }

    /// Whether this member's word does not count.
    pub fn relies_on_others(&self, member: MemberId) -> bool {
        self.rotation.lock().judges().all(|judge| judge.id != member)
    }

    /// Whether the current address has given data to another member, the last time that it asked.
    pub fn answers_other_than(&self, member: MemberId) -> bool {
        let is_answered = |other: &Standing| other.can_judge && other.is_answered == Some(true);
        self.rotation.lock().members.iter().any(|other| other.id != member && is_answered(other))
    }

    /// Notes how an attempt to connect to the current address went.
    pub fn tried_to_connect(&self, error: Option<&std::io::Error>) {
        let Rotation { unreachable, current, failures, is_failure_news, .. } = &mut *self.rotation.lock();
        if error.is_none() {
            unreachable.fill(false)
        } else {
            unreachable[*current] = true
        }
        let failure = error.map(ToString::to_string);
        *is_failure_news = failure.is_some() && failure != failures[*current];
        failures[*current] = failure;
    }

    /// Whether the last attempt failed, and in a new way.
    pub fn is_failure_news(&self) -> bool {
        self.rotation.lock().is_failure_news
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
        if let Some(member) = self.rotation.lock().member(member) {
            member.is_answered = Some(true);
        }
    }

    /// The member has neither been answered nor given up.
    pub fn missed(&self, member: MemberId) {
        if let Some(member) = self.rotation.lock().member(member) {
            member.is_answered.take_if(|is_answered| *is_answered);
        }
    }

    /// Moves on to the next address if every member has now given up on this one, and gives whether it did.
    pub fn give_up(&self, member: MemberId) -> bool {
        let mut rotation = self.rotation.lock();
        if let Some(member) = rotation.member(member) {
            member.is_answered = Some(false);
        }
        let moves_on = self.count() > 1 && rotation.judges().all(|judge| judge.is_answered == Some(false));
        if moves_on {
            rotation.current = (rotation.current + 1) % self.count();
            rotation.moves += 1;
            rotation.members.iter_mut().for_each(|member| member.is_answered = None);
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
