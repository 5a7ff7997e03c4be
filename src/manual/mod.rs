//! The manual. Start with [`requests`], or with [`from_reqwest`] or [`from_axios`].
//!
//! These pages are the files in the package's `docs` folder, which also has their pictures. The
//! programs that they mention are in its `examples` folder.

macro_rules! pages {
    ($($name:ident $file:literal),* $(,)?) => {$(
        // Where a link is defined twice, the first counts.
        #[doc = include_str!("links.md")]
        #[doc = include_str!(concat!("../../docs/", $file, ".md"))]
        pub mod $name {}
    )*};
}

pages! {
    adapters "adapters",
    architecture "architecture",
    browser "browser",
    cache "cache",
    chores "chores",
    config "config",
    custom_adapter "custom-adapter",
    debugging "debugging",
    errors "errors",
    from_axios "from-axios",
    from_reqwest "from-reqwest",
    guarantees "guarantees",
    http3 "http3",
    interceptors "interceptors",
    performance "performance",
    recipes "recipes",
    requests "requests",
    sign_in "sign-in",
    testing "testing",
    tower "tower",
    websockets "websockets",
}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
mod readme {}
