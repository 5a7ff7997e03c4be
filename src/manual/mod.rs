//! The manual. Start with [`get_started`], or with [`from_reqwest`] or [`from_axios`].
//!
//! These pages are the files in the package's `docs` folder. The programs that they mention are
//! in its `examples` folder.

macro_rules! pages {
    ($($name:ident $file:literal),* $(,)?) => {$(
        // Where a link is defined twice, the first counts.
        #[doc = include_str!("links.md")]
        #[doc = include_str!(concat!("../../docs/", $file, ".md"))]
        pub mod $name {}
    )*};
}

pages! {
    get_started "get-started",
    requests "requests",
    config "config",
    authenticate "authenticate",
    timeouts "timeouts",
    retry "retry",
    replicas "replicas",
    errors "errors",
    observe "observe",
    streams "streams",
    websockets "websockets",
    cache "cache",
    extend "extend",
    testing "testing",
    connect "connect",
    http3 "http3",
    browser "browser",
    from_axios "from-axios",
    from_reqwest "from-reqwest",
    guarantees "guarantees",
    performance "performance",
    glossary "glossary",
    architecture "architecture",
    how_it_is_tested "how-it-is-tested",
}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
mod readme {}
