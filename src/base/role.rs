//! Which host of a redundant pair this is.

/// Whether this host is the one in charge of its redundant pair, or the one that waits to take over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Active,
    Standby,
}

impl Role {
    /// The word for it in the site file, the status and the API.
    pub fn name(self) -> &'static str {
        match self {
            Role::Active => "active",
            Role::Standby => "standby",
        }
    }

    /// Reads [`Role::name`] in any case.
    pub fn parse(text: &str) -> Option<Role> {
        [Role::Active, Role::Standby].into_iter().find(|role| role.name().eq_ignore_ascii_case(text))
    }
}
