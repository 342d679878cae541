//! Which host of a redundant pair this is.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    #[default]
    Active,
    Standby,
}

impl Role {
    pub fn name(self) -> &'static str {
        ["active", "standby"][self as usize]
    }

    pub fn parse(text: &str) -> Option<Role> {
        [Role::Active, Role::Standby].into_iter().find(|role| role.name().eq_ignore_ascii_case(text))
    }
}
