/// The state of one option at one level of a config (a client's defaults, or a request).
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Setting<T> {
    /// The option is not set at this level, so the inherited value applies.
    #[default]
    Inherited,
    /// The inherited value is removed, as with `null` in a JSON config.
    Removed,
    Set(T),
}

impl<T> Setting<T> {
    /// Returns true if this level sets or removes the option.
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
