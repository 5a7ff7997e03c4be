//! Parses the `Link` header (RFC 8288).

use http::header::LINK;
use percent_encoding::{CONTROLS, percent_encode};

use super::Response;
use crate::Result;
use crate::formats::syntax::{parameter, split_links};
use crate::formats::url::{self, Target};

impl Response {
    /// Returns the target of the first link with this relation, or `Some(Err(_))` if that is not a valid
    /// HTTP or HTTPS URL.
    pub(crate) fn link_target(&self, relation: &str) -> Option<Result<Target>> {
        let values = self.headers().get_all(LINK).iter();
        let mut links = values.flat_map(|value| split_links(value.as_bytes(), b','));
        let target = links.find_map(|link| self.target_of(link, relation))?;
        Some(self.resolve(target))
    }

    fn target_of<'a>(&self, link: &'a [u8], relation: &str) -> Option<&'a [u8]> {
        let mut pieces = split_links(link, b';');
        let target = pieces.next()?.strip_prefix(b"<")?.strip_suffix(b">")?;
        let parameters: Vec<_> = pieces.map(parameter).collect();
        let first = |wanted| parameters.iter().find(|(name, _)| name == wanted);
        let (_, rel) = first("rel")?;
        let mut relations = rel.split(u8::is_ascii_whitespace);
        // Skip a link whose `anchor` shows that it belongs to another resource, or to a fragment of this
        // one.
        let is_from_here = first("anchor").is_none_or(|(_, anchor)| {
            !anchor.contains(&b'#')
                && self.resolve(anchor).is_ok_and(|from| from.uri == *self.url())
        });
        let is_wanted = relations.any(|found| found.eq_ignore_ascii_case(relation.as_bytes()));
        (is_wanted && is_from_here).then_some(target)
    }

    fn resolve(&self, reference: &[u8]) -> Result<Target> {
        let reference = percent_encode(reference, CONTROLS).to_string();
        url::parse(&reference, Some(&self.url().to_string()))
    }
}
