//! Runs the cases in `tests/data/wire.json` that the JavaScript host supports.

use axios::Value;
use wasm_bindgen_test::wasm_bindgen_test;

use crate::cases::{Case, WIRE, split};
use crate::exceptions::{REFUSED, THE_HOST_DECIDES};
use crate::stage::{builder, scripted};

async fn run_group(group: &str) {
    let (mut failures, mut ran) = (Vec::new(), 0);
    for text in split(WIRE) {
        let case = Case::load(text, [0; 3]);
        if case.group != group || THE_HOST_DECIDES.contains(&&*case.name) {
            continue;
        }
        let (_, stage) = scripted(Value::Null).await;
        let case = Case::load(text, stage.ports);
        axios::put(&stage.control).json(&case.replies).await.unwrap();
        let results = case.run(builder()).await;
        if !REFUSED.contains(&&*case.name) {
            failures
                .extend(case.failures(&results, stage.state().await["seen"].as_array().unwrap()));
        } else if results[0]["code"] != "ERR_NOT_SUPPORT" {
            failures.push(format!("{} was not refused: {}", case.name, results[0]));
        }
        js_sys::eval("if (globalThis.document) document.cookie = 's=; max-age=0; path=/'").unwrap();
        ran += 1;
    }
    wasm_bindgen_test::console_log!("{group}: {ran} cases");
    assert!(ran > 0 && failures.is_empty(), "{}", failures.join("\n"));
}

macro_rules! groups {
    ($($group:ident),*) => {$(
        #[wasm_bindgen_test]
        async fn $group() {
            run_group(stringify!($group)).await;
        }
    )*};
}

groups!(config, reply, encoding, redirect, options, layers, reports);

#[wasm_bindgen_test]
async fn urls_are_those_that_axios_builds() {
    for case in
        split(include_str!("../data/urls.json")).into_iter().map(|text| Case::load(text, [0; 3]))
    {
        assert_eq!(case.failures(&case.run(builder()).await, &[]), [""; 0]);
    }
}
