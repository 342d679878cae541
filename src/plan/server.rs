//! What the compiler needs from a kind of north server. Each kind lives in a folder of `north`.

use std::any::Any;
use std::fmt::Debug;
use std::net::SocketAddr;
use std::sync::Arc;

use super::site::{Keys, SiteSettings};
use crate::base::diagnostic::Diagnostics;
use crate::files::load::Listen;
use crate::points::{PointTable, RtuId};

/// A kind of north server, as the compiler sees it. `north::Server` adds how it runs.
pub trait ServerKind: Sync {
    /// The name of its section in the site file, in lower case and without the brackets.
    fn section(&self) -> &'static str;

    /// Reads its section, and gives `None` if the server is off. A key that it does not ask for is
    /// reported as unknown, so it asks for all of them even then.
    fn read(&self, keys: &mut Keys<'_>) -> Option<Arc<dyn ServerSettings>>;

    /// Reports the points of one RTU that it cannot serve as they are. It is called for every site,
    /// also where this server is off.
    fn check_points(&self, _site: &SiteSettings, _table: &PointTable, _faults: &mut Diagnostics) {}
}

/// What one server's section says. [`SiteSettings::server`] finds it again by its type.
pub trait ServerSettings: Any + Debug + Send + Sync {
    /// The TCP addresses to bind for it. A server that only connects has none.
    fn listens(&self) -> &[Listen];

    /// Whether the other site has this server too, with equal settings.
    fn is_same_in(&self, other: &SiteSettings) -> bool;

    /// Reports each RTU that the section names, and that is not among those `declared`.
    fn check_rtus(&self, _declared: &[RtuId], _faults: &mut Diagnostics) {}
}

/// One kind of server in one site, on or off.
#[derive(Clone, Debug)]
pub(super) struct ServerSection {
    pub name: &'static str,
    /// `None` if the server is off.
    pub settings: Option<Arc<dyn ServerSettings>>,
}

impl SiteSettings {
    /// The settings of one kind of server, such as `site.server::<HttpSettings>()`, if it is on.
    pub fn server<S: ServerSettings>(&self) -> Option<&S> {
        self.servers.iter().find_map(|section| (section.settings.as_deref()? as &dyn Any).downcast_ref())
    }

    /// The first address that one kind of server listens on, if it is on.
    pub fn first_address<S: ServerSettings>(&self) -> Option<SocketAddr> {
        Some(self.server::<S>()?.listens().first()?.address)
    }

    /// The north servers that are on: the name of each one's section, and where it listens.
    pub fn north(&self) -> impl Iterator<Item = (&'static str, &[Listen])> {
        self.servers.iter().filter_map(|section| Some((section.name, section.settings.as_ref()?.listens())))
    }
}

impl ServerSection {
    /// Whether the other site has the same settings for this server, or has it off as well.
    pub fn is_same_in(&self, other: &SiteSettings) -> bool {
        match &self.settings {
            Some(settings) => settings.is_same_in(other),
            None => other.north().all(|(name, _)| name != self.name),
        }
    }
}

/// Lets each kind check one RTU's points. Like the sections' own faults, these come in the order of
/// the sections' names.
pub(super) fn check_points(
    kinds: &[&dyn ServerKind],
    site: &SiteSettings,
    table: &PointTable,
    faults: &mut Diagnostics,
) {
    let mut kinds = kinds.to_vec();
    kinds.sort_by_key(|kind| kind.section());
    for kind in kinds {
        kind.check_points(site, table, faults);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files::load::Files;
    use crate::plan::{Kinds, Source, compile_site};

    #[derive(Debug)]
    struct TwoWords;

    impl ServerKind for TwoWords {
        fn section(&self) -> &'static str {
            "two_words"
        }

        fn read(&self, _keys: &mut Keys<'_>) -> Option<Arc<dyn ServerSettings>> {
            Some(Arc::new(TwoWords))
        }
    }

    impl ServerSettings for TwoWords {
        fn listens(&self) -> &[Listen] {
            &[]
        }

        fn is_same_in(&self, other: &SiteSettings) -> bool {
            other.server::<TwoWords>().is_some()
        }
    }

    #[test]
    fn a_section_whose_name_has_an_underscore_reaches_its_kind() {
        let kinds = Kinds { drivers: Vec::new(), servers: vec![&TwoWords] };
        let mut files = Files::from_memory([("site.ini".into(), b"[two_words]\n".to_vec())]);
        let site = compile_site(&kinds, &Source::new("site.ini"), &mut files).site.unwrap();
        assert!(site.server::<TwoWords>().is_some());
    }
}
