//! Pagination: reading a list that the server returns in pages.

mod overlay;
mod paginator;

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use paginator::{Paginator, Rule};

use crate::client::Blocker;
use crate::platform::BoxStream;
use crate::{Config, MaybeSend, RequestBuilder, Response, Result};

/// A stream of the pages of a paginated list, or of the items on them. Each page is a separate call, which is
/// made only when the page is needed. The stream ends after its first error.
///
/// ```
/// # async fn example(api: axios_core::Client) -> axios_core::Result<()> {
/// let mut names = api.get("/users").pages().items::<String>();
/// while let Some(name) = names.next().await? {
///     println!("{name}");
/// }
/// # Ok(()) }
/// ```
#[must_use = "a page is asked for only when the stream is read"]
#[doc(alias = "paginate")]
pub struct Pages<T = Response> {
    stream: BoxStream<Result<T>>,
    pub(crate) blocker: Blocker,
}

impl RequestBuilder {
    /// Paginates by following each response's `Link: <..>; rel="next"` header, starting with this request.
    ///
    /// Each link is fetched with GET, without adding the base URL or query parameters. Once a link leads to
    /// another origin, no later page is sent credentials. With `allow_absolute_urls(false)`, such a link is
    /// an error. A link to an earlier page is also an error.
    pub fn pages(self) -> Pages {
        Pages::new(self, Rule::Links)
    }

    /// Paginates with a callback, for APIs that use a cursor or an offset. `next` receives each page. It
    /// returns a config to merge over this request to get the next page, or `None` to stop.
    ///
    /// A query parameter in that config replaces any of the same name, even one written in the first
    /// request's URL. If the config has a URL:
    ///
    /// - An absolute URL is followed like a link in [`pages`](Self::pages), without adding the base URL or
    ///   the first request's query parameters.
    /// - A URL that starts with `?`, or with the base URL's path, is resolved against the current page's URL.
    /// - Any other relative URL is joined to the base URL.
    ///
    /// A relative URL keeps the first request's query parameters, except those that its own query replaces.
    ///
    /// Requesting an earlier page again is an error, which stops loops. Repeating the previous request is
    /// allowed, for scroll APIs in which the server tracks the position, but only while each page has new
    /// content. To decide whether a JSON page is new, only the arrays in its body are compared.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let mut pages = api.get("/users").pages_by(|page| {
    ///     let cursor = page.data()["next_cursor"].as_str();
    ///     Ok(cursor.map(|cursor| axios::Config::new().param("cursor", cursor)))
    /// });
    /// while let Some(page) = pages.next().await? {
    ///     println!("{}", page.data()["users"]);
    /// }
    /// # Ok(()) }
    /// ```
    pub fn pages_by(
        self,
        next: impl FnMut(&Response) -> Result<Option<Config>> + MaybeSend + 'static,
    ) -> Pages {
        Pages::new(self, Rule::Function(Box::new(next)))
    }
}

impl Pages {
    fn new(first: RequestBuilder, rule: Rule) -> Self {
        let blocker = Blocker::of(&first.client);
        let pages = stream::try_unfold(Paginator::new(first, rule), async |mut paginator| {
            Ok(paginator.next().await?.map(|page| (page, paginator)))
        });
        Self { stream: Box::pin(pages), blocker }
    }

    /// Yields the items of each page, where each page's body is a JSON array. An empty body has no items.
    pub fn items<T: DeserializeOwned + MaybeSend + 'static>(self) -> Pages<T> {
        self.items_by(|page| page.json::<Option<Vec<T>>>().map(Option::unwrap_or_default))
    }

    /// Yields the items that `find` extracts from each page.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// # use std::collections::HashMap;
    /// // Each page is like {"names": ["Ada", "Grace"]}.
    /// let mut names = api.get("/users").pages().items_by(|page| {
    ///     let mut lists: HashMap<String, Vec<String>> = page.json()?;
    ///     Ok(lists.remove("names").unwrap_or_default())
    /// });
    /// while let Some(name) = names.next().await? {
    ///     println!("{name}");
    /// }
    /// # Ok(()) }
    /// ```
    pub fn items_by<T: MaybeSend + 'static>(
        self,
        find: impl FnMut(&Response) -> Result<Vec<T>> + MaybeSend + 'static,
    ) -> Pages<T> {
        let lists = stream::try_unfold((self.stream, find), async |(mut pages, mut find)| {
            let Some(page) = pages.try_next().await? else { return Result::<_>::Ok(None) };
            let items = find(&page).map_err(|error| error.after(&page))?;
            Ok(Some((stream::iter(items).map(Ok), (pages, find))))
        });
        Pages { stream: Box::pin(lists.try_flatten()), blocker: self.blocker }
    }
}

impl<T> Pages<T> {
    /// Returns the next page or item, or `None` at the end of the list.
    ///
    /// # Errors
    /// If a call fails, the pages form a loop, or an item cannot be deserialized.
    pub async fn next(&mut self) -> Result<Option<T>> {
        self.stream.try_next().await
    }
}

impl<T> Stream for Pages<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<T>>> {
        self.stream.poll_next_unpin(cx)
    }
}

impl<T> fmt::Debug for Pages<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pages").finish_non_exhaustive()
    }
}
