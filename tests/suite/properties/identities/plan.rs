//! A random plan: a tree of parent and child clients, their calls, and the events that happen meanwhile.

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;

pub const API: &str = "https://api.test/v1";
pub const ELSEWHERE: &str = "https://other.test";
/// The rate limit, as (requests, milliseconds).
pub const RATE: (u32, u64) = (3, 40);

#[derive(Clone, Debug)]
pub struct Plan {
    pub root: Root,
    pub children: Vec<Child>,
    pub calls: Vec<Call>,
    pub events: Vec<(u64, Event)>,
}

#[derive(Clone, Debug)]
pub struct Root {
    pub refresh: Added,
    pub names_origin: bool,
    /// If true, the layers are set on a parent client that has no base URL and is then dropped.
    pub has_template: bool,
    pub retry: Option<Added>,
    pub shares: bool,
    pub is_limited: bool,
    pub writes_defaults_back: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Added {
    BySetter,
    AsLayer,
}

#[derive(Clone, Debug)]
pub struct Child {
    /// The parent's index, modulo the number of earlier clients. Every client index in a plan wraps like this.
    pub parent: usize,
    pub base: Option<&'static str>,
    pub credentials: Option<Credentials>,
    pub changed: Changed,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Credentials {
    Bearer,
    Basic,
    #[cfg(feature = "digest")]
    Digest,
    Removed,
}

#[derive(Clone, Copy, Debug)]
pub enum Changed {
    InBuilder,
    ByUpdate,
    ByWritingBack,
}

#[derive(Clone, Debug)]
pub struct Call {
    pub client: usize,
    pub start: u64,
    pub interceptor_delay: u64,
    pub kind: Kind,
    pub target: Target,
    pub credentials: Option<Credentials>,
    pub is_search: bool,
    pub cancel: Option<(u64, Cancel)>,
    pub resends: bool,
    /// What the server does with each request of this call. After the last step it responds normally.
    pub script: Vec<(u64, Step)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Get,
    Post,
    PostWithKey,
    Events,
    Pages,
    Download,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Target {
    Base,
    Absolute(&'static str),
    /// Another host, written as `/\other.test`, with absolute URLs turned off.
    Disguised,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cancel {
    Token,
    /// Cancels by a tag that an interceptor adds.
    Tag,
    Timeout,
    Drop,
}

#[derive(Clone, Copy, Debug)]
pub enum Step {
    Answer,
    Refuse,
    Busy,
    Redirect(u16, &'static str),
    /// Responds with a link to the next page, or with part of a download.
    Partly(&'static str),
}

#[derive(Clone, Copy, Debug)]
pub enum Event {
    SwitchAccount,
    CancelAll(usize),
    FailNextRefresh,
}

fn added() -> impl Strategy<Value = Added> {
    select(vec![Added::BySetter, Added::AsLayer])
}

fn credentials(chance: f64) -> impl Strategy<Value = Option<Credentials>> {
    option::weighted(
        chance,
        select(vec![
            Credentials::Bearer,
            Credentials::Basic,
            #[cfg(feature = "digest")]
            Credentials::Digest,
            Credentials::Removed,
        ]),
    )
}

prop_compose! {
    fn root()(
        refresh in added(),
        retry in option::of(added()),
        [names_origin, has_template, shares, is_limited, writes_defaults_back] in any::<[bool; 5]>(),
    ) -> Root {
        Root { refresh, names_origin, has_template, retry, shares, is_limited, writes_defaults_back }
    }
}

prop_compose! {
    fn child()(
        parent in 0..4_usize,
        base in option::of(select(vec!["https://api.test/v1/users", ELSEWHERE])),
        credentials in credentials(0.3),
        changed in select(vec![Changed::InBuilder, Changed::ByUpdate, Changed::ByWritingBack]),
    ) -> Child {
        Child { parent, base, credentials, changed }
    }
}

fn step() -> impl Strategy<Value = (u64, Step)> {
    let redirect = (select(vec![303, 303, 307]), select(vec![API, API, ELSEWHERE]));
    let step = prop_oneof![
        1 => Just(Step::Answer),
        3 => Just(Step::Refuse),
        2 => Just(Step::Busy),
        2 => select(vec![API, API, ELSEWHERE]).prop_map(Step::Partly),
        2 => redirect.prop_map(|(status, to)| Step::Redirect(status, to)),
    ];
    (1..60_u64, step)
}

prop_compose! {
    fn call()(
        client in 0..4_usize,
        start in 0..150_u64,
        interceptor_delay in select(vec![0, 0, 70]),
        kind in select(vec![Kind::Get, Kind::Get, Kind::Post, Kind::Post, Kind::PostWithKey, Kind::Events, Kind::Pages, Kind::Download]),
        target in prop_oneof![
            12 => Just(Target::Base),
            4 => select(vec![API, ELSEWHERE]).prop_map(Target::Absolute),
            1 => Just(Target::Disguised),
        ],
        credentials in credentials(0.15),
        is_search in prop::bool::weighted(0.3),
        cancel in option::weighted(0.3, (1..120_u64, select(vec![Cancel::Token, Cancel::Tag, Cancel::Timeout, Cancel::Drop]))),
        resends in prop::bool::weighted(0.3),
        script in vec(step(), 0..4),
    ) -> Call {
        Call { client, start, interceptor_delay, kind, target, credentials, is_search, cancel, resends, script }
    }
}

prop_compose! {
    pub fn plan()(
        root in root(),
        children in vec(child(), 0..4),
        calls in vec(call(), 1..12),
        events in vec((0..250_u64, prop_oneof![
            Just(Event::SwitchAccount),
            (0..4_usize).prop_map(Event::CancelAll),
            Just(Event::FailNextRefresh),
        ]), 0..4),
    ) -> Plan {
        Plan { root, children, calls, events }
    }
}
