/// What one level of config says about an option.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Setting<T> {
    /// Nothing, so the level below decides.
    #[default]
    Inherited,
    /// That a default does not apply, as JSON's `null` does.
    Removed,
    Set(T),
}

impl<T> Setting<T> {
    /// Whether this level sets or removes the option.
    pub(crate) fn is_given(&self) -> bool {
        !matches!(self, Self::Inherited)
    }

    pub(crate) fn value(&self) -> Option<&T> {
        match self {
            Self::Set(value) => Some(value),
            Self::Inherited | Self::Removed => None,
        }
    }

    pub(crate) fn value_mut(&mut self) -> Option<&mut T> {
        match self {
            Self::Set(value) => Some(value),
            Self::Inherited | Self::Removed => None,
        }
    }

    pub(crate) fn into_value(self) -> Option<T> {
        match self {
            Self::Set(value) => Some(value),
            Self::Inherited | Self::Removed => None,
        }
    }

    /// This setting if it is given, else the one below.
    pub(crate) fn over<'a>(&'a self, lower: &'a Self) -> &'a Self {
        if self.is_given() { self } else { lower }
    }
}

/// A setter's `None` turns a default off.
impl<T> From<Option<T>> for Setting<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Removed, Self::Set)
    }
}
