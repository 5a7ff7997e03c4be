//! `Params`, an ordered list of parameters that is built from any `Serialize` value and written as a query
//! string.

mod de;
mod format;
mod ser;
mod value;

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use serde::Serialize;

pub use format::{Indexes, ParamsFormat};
pub(crate) use format::{Style, UNRESERVED};
pub use value::ParamValue;

use crate::formats::redact::{HIDDEN, is_named};
use crate::{Error, Result};

/// An ordered list of parameters. A name may repeat, as in JavaScript's `URLSearchParams`.
///
/// The entries of a `HashMap` or `HashSet` are sorted, so that equal collections produce the same URL. The
/// sorting does not work through `#[serde(flatten)]`, so use a `BTreeMap` there. A `SystemTime` is converted
/// to ISO 8601. A decimal with more digits than an `f64` can hold keeps all its digits if you pass it as a
/// string, a `RawValue`, or a `Number` with serde_json's `arbitrary_precision` feature. The same rules apply
/// to forms.
///
/// `Debug` shows only the names, since the values may be secrets.
///
/// ```
/// # use axios_core as axios;
/// let params = axios::Params::new(&[("tag", "a"), ("tag", "b"), ("page", "2")])?;
/// let names: Vec<_> = params.iter().map(|(name, _)| name).collect();
/// assert_eq!(names, ["tag", "tag", "page"]);
/// # Ok::<(), axios::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Params {
    /// A log of changes. Setting a parameter pushes an entry, and [`Self::resolved`] computes the current
    /// values. Clones share the log, since a config is cloned for its interceptors.
    entries: Option<Arc<Vec<Entry>>>,
    /// True if all inherited parameters are dropped, as with `"params": null` in JSON.
    pub(crate) cleared: bool,
}

#[derive(Clone)]
struct Entry {
    name: String,
    value: ParamValue,
    /// Entries that were added together have the same batch number. They replace entries with the same name
    /// from earlier batches.
    batch: usize,
}

pub(crate) type Pair<'a> = (&'a str, Cow<'a, ParamValue>);

impl Params {
    /// Creates parameters from a struct, a map or a list of pairs.
    ///
    /// # Errors
    /// Fails if the value has any other shape, or if its `Serialize` implementation fails.
    pub fn new(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        Self::named("params", value)
    }

    pub(crate) fn named(option: &str, value: &(impl Serialize + ?Sized)) -> Result<Self> {
        Self::from_value(option, ParamValue::new(option, value)?)
    }

    pub(crate) fn from_value(option: &str, value: ParamValue) -> Result<Self> {
        let pairs = match value {
            ParamValue::Null => Some(Vec::new()),
            ParamValue::Map(pairs) => Some(pairs),
            ParamValue::List(items) => items.into_iter().map(ParamValue::into_pair).collect(),
            _ => None,
        };
        let pairs = pairs.ok_or_else(|| {
            Error::bad_option(option, "expected a struct, a map or a list of name-value pairs")
        })?;
        Ok(Self::from_pairs(pairs))
    }

    fn from_pairs(pairs: impl IntoIterator<Item = (String, ParamValue)>) -> Self {
        let entries = pairs.into_iter().map(|(name, value)| Entry { name, value, batch: 0 });
        Self { entries: Some(Arc::new(entries.collect())), cleared: false }
    }

    fn entries(&self) -> &[Entry] {
        self.entries.as_deref().map_or(&[], Vec::as_slice)
    }

    fn entries_mut(&mut self) -> &mut Vec<Entry> {
        Arc::make_mut(self.entries.get_or_insert_default())
    }

    /// Iterates over the names and values, skipping null values.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Cow<'_, ParamValue>)> {
        self.resolved().into_iter().filter(|(_, value)| **value != ParamValue::Null)
    }

    /// Returns the first value with the given name.
    pub fn get(&self, name: &str) -> Option<Cow<'_, ParamValue>> {
        self.iter().find(|(key, _)| *key == name).map(|(_, value)| value)
    }

    /// Returns the names for `Debug` output. A name without a value is hidden, since the name itself could be
    /// a secret token.
    pub(crate) fn shown_names(&self) -> impl Iterator<Item = &str> {
        self.iter().map(|(name, value)| if is_named(&value.to_text()) { name } else { HIDDEN })
    }

    pub(crate) fn is_deeper_than(&self, limit: usize) -> bool {
        // Ignore values that later entries replaced. Working out which those are is slow, so first check
        // whether any entry is too deep.
        self.entries().iter().any(|entry| entry.value.depth() > limit)
            && self.iter().any(|(_, value)| value.depth() > limit)
    }

    pub(crate) fn is_unset(&self) -> bool {
        self.entries().is_empty() && !self.cleared
    }

    pub(crate) fn set(&mut self, name: String, value: ParamValue) {
        let batch = self.next_batch();
        self.entries_mut().push(Entry { name, value, batch });
    }

    pub(crate) fn append(&mut self, name: String, value: ParamValue) {
        // An entry replaces those of the same name that have a lower batch number. So put all entries in
        // batch 0 first, and then the new entry replaces nothing.
        if self.next_batch() > 1 {
            *self = self.compacted();
        }
        self.entries_mut().push(Entry { name, value, batch: 0 });
    }

    /// Merges `upper` into these parameters. `upper` takes precedence.
    pub(crate) fn extend(&mut self, upper: Self) {
        if upper.cleared || self.is_unset() {
            *self = upper;
            return;
        }
        let offset = self.next_batch();
        let added = upper.entries.map(Arc::unwrap_or_clone).unwrap_or_default();
        let shifted = added.into_iter().map(|e| Entry { batch: e.batch + offset, ..e });
        self.entries_mut().extend(shifted);
    }

    /// Returns a copy without the entries that later ones replaced, so that `entries` does not keep growing
    /// in a long-lived client.
    pub(crate) fn compacted(&self) -> Self {
        let pairs = self.resolved().into_iter().map(|(k, v)| (k.to_owned(), v.into_owned()));
        Self { cleared: self.cleared, ..Self::from_pairs(pairs) }
    }

    fn next_batch(&self) -> usize {
        self.entries().last().map_or(0, |entry| entry.batch + 1)
    }

    /// Returns the current parameters, including nulls. A parameter that was replaced keeps its original
    /// position.
    pub(crate) fn resolved(&self) -> Vec<Pair<'_>> {
        let mut order: Vec<usize> = Vec::new();
        let entries = self.entries();
        if self.next_batch() > 1 {
            order.extend(0..entries.len());
            order.sort_unstable_by_key(|&at| (&entries[at].name, at));
        }
        let has_repeats = order.windows(2).any(|two| entries[two[0]].name == entries[two[1]].name);
        if !has_repeats {
            return entries.iter().map(|e| (e.name.as_str(), Cow::Borrowed(&e.value))).collect();
        }
        let mut places: Vec<Vec<Pair<'_>>> = vec![Vec::new(); entries.len()];
        for group in order.chunk_by(|&a, &b| entries[a].name == entries[b].name) {
            let first = group[0];
            let name = entries[first].name.as_str();
            let mut current: Vec<Cow<'_, ParamValue>> = Vec::new();
            let mut batches = 0;
            for batch in group.chunk_by(|&a, &b| entries[a].batch == entries[b].batch) {
                batches += 1;
                current = match (current.as_slice(), batch) {
                    ([lower], &[upper]) => vec![merge_deep(lower, &entries[upper].value)],
                    _ => batch.iter().map(|&at| Cow::Borrowed(&entries[at].value)).collect(),
                };
            }
            for (value, &at) in current.into_iter().zip(group) {
                let place = if batches > 1 { first } else { at };
                places[place].push((name, value));
            }
        }
        places.into_iter().flatten().collect()
    }

    /// Converts the parameters to a map, or to a list of pairs if a name is repeated.
    pub(crate) fn to_value(&self) -> ParamValue {
        let pairs: Vec<_> =
            self.resolved().into_iter().map(|(k, v)| (k.to_owned(), v.into_owned())).collect();
        let names: std::collections::BTreeSet<_> = pairs.iter().map(|(name, _)| name).collect();
        if names.len() == pairs.len() {
            return ParamValue::Map(pairs);
        }
        let pair = |(name, value)| ParamValue::List(vec![ParamValue::Text(name), value]);
        ParamValue::List(pairs.into_iter().map(pair).collect())
    }
}

/// Merges two maps recursively, as axios does. If either value is not a map, `upper` replaces `lower`.
fn merge_deep<'a>(lower: &ParamValue, upper: &'a ParamValue) -> Cow<'a, ParamValue> {
    let (ParamValue::Map(below), ParamValue::Map(above)) = (lower, upper) else {
        return Cow::Borrowed(upper);
    };
    let mut merged = Params::from_pairs(below.iter().cloned());
    merged.extend(Params::from_pairs(above.iter().cloned()));
    let pairs = merged.iter().map(|(k, v)| (k.to_owned(), v.into_owned()));
    Cow::Owned(ParamValue::Map(pairs.collect()))
}

impl fmt::Debug for Params {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.shown_names()).finish()
    }
}

impl PartialEq for Params {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}
