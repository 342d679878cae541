//! The `[http]` section of the site file.

use std::fmt;

use crate::files::load::Listen;
use crate::plan::{Keys, ServerSettings, SiteSettings};

/// What `[http]` says.
#[derive(Clone, PartialEq)]
pub struct HttpSettings {
    pub listen: Vec<Listen>,
    /// With none, the site makes its own and keeps it in the data folder.
    pub token: Option<String>,
}

/// The token never reaches a log.
impl fmt::Debug for HttpSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpSettings").field("listen", &self.listen).finish_non_exhaustive()
    }
}

impl ServerSettings for HttpSettings {
    fn listens(&self) -> &[Listen] {
        &self.listen
    }

    fn is_same_in(&self, other: &SiteSettings) -> bool {
        other.server() == Some(self)
    }
}

/// `None` if the server is off.
pub fn read(keys: &mut Keys<'_>) -> Option<HttpSettings> {
    let token = keys.text("token");
    Some(HttpSettings { listen: keys.listens_or_off()?, token })
}
