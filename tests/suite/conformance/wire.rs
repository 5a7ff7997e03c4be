use std::time::Instant;

use axios::json;

use crate::cases::{Case, WIRE, split};
use crate::rig::{Rig, ms};
use crate::servers::stage::Stage;

on_adapters!(all: config, reply, encoding, redirect, proxy, options, layers, reports);

/// Cases that the mock cannot run, because they need a real socket or a client with no base URL.
const NOT_FOR_THE_MOCK: &[&str] = &[
    "relative url without base",
    "character split across chunks",
    "chunks cut short",
    "early hints come first",
    "not http",
    "server drops an idle connection",
    "proxy option",
    "a header name with a space is skipped",
];

fn is_compiled_in(case: &Case) -> bool {
    let text = format!("{} {:?}", json!(case.replies), case.defaults);
    let needs = [
        ("Encoding: gzip", cfg!(feature = "gzip")),
        ("Encoding: deflate", cfg!(feature = "deflate")),
        ("Encoding: br", cfg!(feature = "brotli")),
        ("Encoding: zstd", cfg!(feature = "zstd")),
        ("cookies", cfg!(feature = "cookies")),
    ];
    needs.iter().all(|(mark, present)| *present || !text.contains(mark))
}

async fn run_group(rig: Rig, group: &str) {
    let (mut failures, mut ran) = (Vec::new(), 0);
    for text in split(WIRE).into_iter().filter(|text| Case::load(text, [0; 3]).group == group) {
        let mut stage = Stage::new();
        let case = Case::load(text, stage.ports);
        let goes_to_a_proxy =
            !case.env.is_empty() && case.seen.as_ref().is_some_and(|it| it[0]["origin"] == "B");
        if !is_compiled_in(&case)
            || (!rig.meets_the_stage()
                && (goes_to_a_proxy || NOT_FOR_THE_MOCK.contains(&&*case.name)))
        {
            continue;
        }
        let env: Vec<_> = case.env.iter().map(|(name, value)| (&**name, &**value)).collect();
        let start = Instant::now();
        let results = case.run(rig.connect(&mut stage, case.replies.clone(), &env)).await;
        failures.extend(case.failures(&results, &stage.seen()));
        let waited = stage.mock.as_ref().map_or(start.elapsed(), |mock| mock.clock().elapsed());
        assert!(waited >= ms(case.min_ms), "{} waited only {waited:?}", case.name);
        if let Some(connections) = case.connections.filter(|_| rig.meets_the_stage()) {
            assert_eq!(stage.opened(), connections, "{}", case.name);
        }
        ran += 1;
    }
    assert!(ran > 0 && failures.is_empty(), "{ran} ran\n{}", failures.join("\n"));
}

macro_rules! groups {
    ($($group:ident),*) => {$(
        async fn $group(rig: Rig) {
            run_group(rig, stringify!($group)).await;
        }
    )*};
}

groups!(config, reply, encoding, redirect, proxy, options, layers, reports);

#[test]
fn urls_are_those_that_axios_builds() {
    let mut count = 0;
    for text in split(include_str!("../../data/urls.json")) {
        let case = Case::load(text, [0; 3]);
        let results = futures::executor::block_on(case.run(axios::builder()));
        assert_eq!(case.failures(&results, &[]), [""; 0]);
        count += results.len();
    }
    assert_eq!(count, 297);
}
