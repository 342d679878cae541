//! The `ftp-inbox` driver: an FTP server whose one folder takes only files that the table describes.
//!
//! libunftp speaks the protocol, but never to the network: it would connect to any `PORT` address
//! and buffer a command of any length. [`session`] and [`transfer`] stand between it and the client.

mod commands;
mod driver;
mod folder;
mod keys;
mod login;
mod session;
mod simulated;
mod store;
mod table;
mod transfer;

use std::sync::Arc;

use super::{AfterStall, Context, Driver, Owner, Registration, Runnable, SimulatedPeers, Sockets};
use crate::base::diagnostic::Diagnostics;
use crate::files::load::{Book, Listen};
use crate::model::mapping::Interface;
use crate::plan::table::RtuTable;
use crate::plan::table::cells::Checked;
use crate::plan::table::runs::Runs;
use crate::plan::{Clue, DriverKind, DriverPlan, DriverSettings, Endpoints, Guess, KindPlan, RtuPlan};
use crate::protocol::received_files::{FileKind, InboxPlan, InboxSettings};

pub(super) const DRIVER: Registration = Registration::new::<InboxPlan>(&[DriverKind {
    name: "ftp-inbox",
    read_keys: |keys| Box::new(keys::read(keys)),
    guess: Some(guess),
}]);

fn guess(book: &Book) -> Option<Guess> {
    let has_files = table::describes_files(book);
    has_files.then(|| Guess { clue: Clue::MessagesSheet, settings: Box::<InboxSettings>::default() })
}

impl DriverSettings for InboxSettings {
    fn listens(&self) -> &[Listen] {
        &self.listen
    }

    fn compile(&self, rtu: &RtuTable<'_>) -> Checked<(DriverPlan, Runs)> {
        let (plan, runs) = table::read(rtu, self.clone())?;
        Ok((DriverPlan::new(plan), runs))
    }
}

impl KindPlan for InboxPlan {
    fn endpoints(&self) -> Endpoints<'_> {
        Endpoints { listens: &self.settings.listen, ..Endpoints::default() }
    }

    fn interface(&self) -> Option<&Arc<Interface>> {
        None
    }

    fn keeps_link(&self, _new: &InboxPlan) -> bool {
        true
    }

    fn has_same_settings(&self, other: &InboxPlan) -> bool {
        self.settings == other.settings && self.kinds == other.kinds
    }

    fn file_kinds(&self) -> Option<&[Arc<FileKind>]> {
        Some(&self.kinds)
    }
}

impl Runnable for InboxPlan {
    fn start(context: Context<InboxPlan>, sockets: &Sockets) -> Driver {
        let listeners: Vec<_> = sockets.tcp(Owner::Rtu(context.rtu)).collect();
        Driver::spawn(context, AfterStall::GoOn, move |context| driver::run(context, listeners.clone()))
    }

    fn simulate(self: Arc<Self>, rtu: &RtuPlan, peers: &mut SimulatedPeers) -> Result<(), Diagnostics> {
        let address = peers.loopback(&self.settings.listen[0].address.to_string())?.address;
        peers.descriptions.push(format!("the peer of RTU {} uploads its files to {address}", rtu.id));
        peers.spawn(simulated::upload(address, self));
        Ok(())
    }
}
