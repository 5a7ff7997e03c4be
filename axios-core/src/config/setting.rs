/// The state of one option in a client's defaults or in a request's config.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Setting<T> {
    /// The option is not set in this config, so the inherited value applies.
    #[default]
    Inherited,
    /// The inherited value is removed, as with `null` in a JSON config.
    Removed,
    Set(T),
}

impl<T> Setting<T> {
    /// Returns true if the option is set or removed, rather than inherited.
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

    /// Returns `self` if it sets or removes the option, and otherwise `lower`.
    pub(crate) fn over<'a>(&'a self, lower: &'a Self) -> &'a Self {
        if self.is_given() { self } else { lower }
    }
}

/// Passing `None` to a setter removes the inherited value.
impl<T> From<Option<T>> for Setting<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Removed, Self::Set)
    }
}
