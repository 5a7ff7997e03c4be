//! Lists that come in pages.

mod overlay;
mod walk;

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use walk::{Rule, Walk};

use crate::client::Blocker;
use crate::platform::BoxStream;
use crate::{Config, MaybeSend, RequestBuilder, Response, Result};

/// The pages of a list, or the items on them. Each page is a call of its own, which is made only
/// when it is needed. The stream ends after its first error.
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
    /// Reads this page, and each that its `Link: <..>; rel="next"` header leads to.
    ///
    /// A link is fetched by GET as it stands, without the base URL or params. Once a link has led to
    /// another origin, no later page gets credentials. A link to an earlier page is an error.
    pub fn pages(self) -> Pages {
        Pages::new(self, Rule::Links)
    }

    /// Reads this page, and others for as long as `next` gives a config to lay over this request,
    /// such as one with a cursor.
    ///
    /// An absolute URL in that config is followed as a link is. One that starts with `?` or with the
    /// base URL's own path is resolved against its page, and any other joins the base. Asking for an
    /// earlier page is an error, and so is asking for the same one again if it brings nothing new.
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
        let pages = stream::try_unfold(Walk::new(first, rule), async |mut walk| {
            Ok(walk.next().await?.map(|page| (page, walk)))
        });
        Self { stream: Box::pin(pages), blocker }
    }

    /// The items of pages that are each a JSON array. An empty body has none.
    pub fn items<T: DeserializeOwned + MaybeSend + 'static>(self) -> Pages<T> {
        self.items_by(|page| page.json::<Option<Vec<T>>>().map(Option::unwrap_or_default))
    }

    /// The items that a function finds on each page.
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
    /// The next page or item, or `None` at the end.
    ///
    /// # Errors
    /// If a call fails, the pages form a loop, or an item does not fit its type.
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
