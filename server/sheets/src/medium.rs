//! Where an operator says how a file is to be read, so that advice names something that they have.

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Medium {
    #[default]
    Flags,
    /// The console's form, whose fields the advice names.
    Page,
}

impl Medium {
    pub fn advise<T>(self, by_flag: T, on_page: T) -> T {
        match self {
            Self::Flags => by_flag,
            Self::Page => on_page,
        }
    }
}
