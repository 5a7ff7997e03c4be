//! Has `cargo test` compile and run the manual's examples.

macro_rules! pages {
    ($($name:ident $path:literal),* $(,)?) => {$(
        #[doc = include_str!(concat!("../", $path, ".md"))]
        mod $name {}
    )*};
}

pages! {
    readme "README",
    adapters "docs/adapters",
    architecture "docs/architecture",
    browser "docs/browser",
    cache "docs/cache",
    chores "docs/chores",
    config "docs/config",
    custom_adapter "docs/custom-adapter",
    debugging "docs/debugging",
    errors "docs/errors",
    from_axios "docs/from-axios",
    from_reqwest "docs/from-reqwest",
    guarantees "docs/guarantees",
    interceptors "docs/interceptors",
    performance "docs/performance",
    recipes "docs/recipes",
    requests "docs/requests",
    testing "docs/testing",
    tower "docs/tower",
}
