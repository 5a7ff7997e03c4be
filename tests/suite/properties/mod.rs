//! Seeded property tests.

macro_rules! properties {
    ($($tests:tt)*) => {
        proptest::proptest! {
            #![proptest_config(proptest::test_runner::Config {
                rng_seed: proptest::test_runner::RngSeed::Fixed(7),
                failure_persistence: None,
                ..Default::default()
            })]
            $($tests)*
        }
    };
}

pub mod bodies;
mod configs;
mod downloads;
mod identities;
mod interceptors;
#[cfg(feature = "cache")]
mod sharing;
